import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, lstatSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { parse } from "jsonc-parser";
import { beforeEach, expect, test } from "vitest";
import { redirectFor } from "../../src/cli/init/services.ts";
import { parseDotenv } from "../../src/importers/env/dotenv.ts";
import { CLI } from "../support/cli.ts";
import { launch } from "../support/commands.ts";
import { GIT_ENV } from "../support/git-server.ts";
import { PAIRING_CODE, projectWith } from "../support/project.ts";
import { ok, sharedVault } from "../support/vault.ts";

const OPENAI_KEY = "sk-proj-4fQ9xLm27TbVw81KzRd05YhN";
const ROUTER_KEY = "sk-or-v1-7c1e09b4a6d2f8530e7b91ac";
const STRIPE_KEY = "sk_test_51Hq7Zx09LmTb44Vw8";
const GITHUB_TOKEN = "ghp_7c1e09b4a6d2f8530e7b91ac";
const PASSWORD = "tangerine-Oboe-4471";

const INLINE = { flags: ["--inline"] };

const vault = sharedVault();
// An address may begin only so many pairings in a while.
beforeEach(() => {
  vault.clock.now += 3600;
});

const approve = async (code) => ok(await vault.signed("POST", `/api/pairings/${code}/approve`, {}));

async function init(project, options) {
  const { code, done } = await project.beginInit(options);
  const approved = await approve(code);
  const result = await done;
  expect(result.status, result.stderr).toBe(0);
  return { ...result, ...approved, names: approved.entries.map(({ name }) => name) };
}

/** Returns a PATH on which `covault` is the built command. */
function pathWithCovault({ home }) {
  symlinkSync(CLI, join(home, "covault"));
  return `${home}:${process.env.PATH}`;
}

test("with --inline, one tap leaves references, the app still gets them, and a second run takes only what is new", async () => {
  const project = projectWith(vault, "shop", {
    ".env": `# The shop\nPORT=3000\nexport OPENAI_API_KEY="${OPENAI_KEY}" # ours\nDB_PASSWORD=first-of-two\nDB_PASSWORD=${PASSWORD}\n# OLD_TOKEN=retired-value-19\n`,
    ".env.example": "DB_PASSWORD=change-me\n",
    "package.json": '{"scripts": {"dev": "node ."}}',
  });
  const git = (...args) => execFileSync("git", args, { cwd: project.folder, env: { ...process.env, ...GIT_ENV } });
  git("init", "-q");
  git("add", ".env");
  git("commit", "-qm", "Add");
  git("rm", "-q", "--cached", ".env");
  git("commit", "-qm", "Remove");

  const first = await init(project, { ...INLINE, env: { COVAULT_URL: vault.url, COVAULT_TOKEN: vault.owner.token } });
  expect(project.read(".env").split("\n")).toEqual([
    "# The shop",
    "PORT=3000",
    "export OPENAI_API_KEY=cvt+broker://shop-openai/key # ours",
    "export OPENAI_BASE_URL=cvt+broker://shop-openai/url",
    "DB_PASSWORD=cvt://shop/DB_PASSWORD.line4",
    "DB_PASSWORD=cvt://shop/DB_PASSWORD",
    "# OLD_TOKEN=[removed]",
    "",
  ]);
  expect(project.read(".env.example")).toBe("DB_PASSWORD=change-me\n");
  expect(first.stderr).toContain("git has held .env");
  expect(first.stderr).toContain("COVAULT_TOKEN is set");
  expect(first.stdout).toMatch(/covault run --env-file .env -- npm run dev\n$/);
  for (const secret of [OPENAI_KEY, PASSWORD, "first-of-two", "retired-value-19", vault.owner.token]) {
    expect(project.filesHolding(secret)).toEqual([]);
    expect(first.stdout + first.stderr).not.toContain(secret);
  }
  const { id } = first.entries.find(({ name }) => name === "shop");
  const { fields } = ok(await vault.signed("POST", `/api/entries/${id}/reveal`, {}));
  expect(fields["remark.line6"]).toEqual({ use_only: true, value: "# OLD_TOKEN=retired-value-19" });

  const app = await project.covault(["run", "--no-mask", "--env-file", ".env", "--", "env"]);
  expect(app.stdout).toContain(`DB_PASSWORD=${PASSWORD}\n`);
  expect(app.stdout).toMatch(/OPENAI_BASE_URL=http:\/\/127\.0\.0\.1:/);
  expect(app.stdout).not.toContain(OPENAI_KEY);

  const again = await project.covault(["init", "--inline", "--yes"]);
  expect(again.status).toBe(0);
  expect(again.stdout).not.toMatch(PAIRING_CODE);

  project.write(".env", `${project.read(".env")}MAIL_TOKEN=a-new-secret\n`);
  expect(await init(project, INLINE)).toMatchObject({ agent_id: first.agent_id, names: [] });
  expect(project.read(".env")).toContain("MAIL_TOKEN=cvt://shop/MAIL_TOKEN\n");
});

test("a dry run needs no vault, changes nothing, and says what it would leave", async () => {
  const files = {
    ".env": `API_SECRET=${PASSWORD}\nDATABASE_URL=postgres://app:${PASSWORD}@\${DB_HOST}/app\nSEALED=encrypted:BDqDBibm4wsYqMpCjTQ6BsDH\n`,
    ".env.broken": `no assignment ${PASSWORD}\n`,
    "../shared.env": `TOKEN=${PASSWORD}\n`,
    "api/.env": `TOKEN=${PASSWORD}\n`,
    ".cursor/mcp.json": `{"mcpServers": {"wiki": {"url": "https://wiki.example.com", "headers": {"X-Key": "${PASSWORD}"}}}}`,
  };
  const project = projectWith(vault, "dry", files);
  symlinkSync("../shared.env", project.path(".env.shared"));

  const { status, stdout, stderr } = await project.covault(["init", "--dry-run"]);
  expect(status).toBe(0);
  expect(stdout).toMatch(/^\.env\n {2}API_SECRET +to dry\napi\/\.env\n {2}TOKEN +to dry-api\nFor coding agents/);
  for (const words of [
    "DATABASE_URL is left as it is: the app's loader expands it",
    "SEALED is left as it is: it looks like ciphertext",
    ".env.broken is left as it is. Line 1",
    ".env.shared is left as it is. It is a link",
    "X-Key of wiki looks like a secret",
  ]) {
    expect(stderr).toContain(words);
  }
  expect(stdout + stderr).not.toContain(PASSWORD);
  for (const [name, text] of Object.entries(files)) expect(project.read(name)).toBe(text);
  expect(existsSync(join(project.home, ".config"))).toBe(false);
  expect((await project.covault(["init", "--url", vault.url])).status).toBe(2);
});

test.each([
  ["openai", `OPENAI_API_KEY=${OPENAI_KEY}`],
  ["openai", `LLM_KEY=${OPENAI_KEY}\nOPENAI_BASE_URL=https://api.openai.com/v1/`],
  ["openai", `OPENAI_API_KEY=${OPENAI_KEY}\nOPENAI_BASE_URL=cvt+broker://shop-openai-2/url`],
  ["openai", `OPENAI_API_KEY=${OPENAI_KEY}`, `OPENAI_API_KEY=${OPENAI_KEY}x`],
  ["openrouter", `OPENAI_API_KEY=${ROUTER_KEY}\nOPENAI_BASE_URL=https://openrouter.ai/api/v1`],
  ["readable", `OPENAI_API_KEY=${ROUTER_KEY}`],
  ["readable", `OPENAI_API_KEY=${OPENAI_KEY}\nOPENAI_BASE_URL=https://gateway.example.com/v1`],
  ["readable", `OPENAI_API_KEY=${OPENAI_KEY}\nOPENAI_API_BASE=https://gateway.example.com/v1`],
  ["readable", `OPENAI_API_KEY=${OPENAI_KEY}`, "OPENAI_BASE_URL=https://gateway.example.com/v1"],
  ["readable", `OPENAI_API_KEY=${OPENAI_KEY}\nOTHER_KEY=${OPENAI_KEY}x`],
  ["readable", `VITE_OPENAI_KEY=${OPENAI_KEY}`],
  ["readable", "OPENAI_API_KEY=sk-todo"],
  ["stripe", `STRIPE_SECRET_KEY=${STRIPE_KEY}\nSTRIPE_SUCCESS_URL=https://shop.example.com/thanks`],
  ["github", `GH_TOKEN=${GITHUB_TOKEN}`],
  ["readable", `GITHUB_TOKEN=${GITHUB_TOKEN}\nGITHUB_API_URL=https://github.example.com/api/v3`],
  ["readable", "TWILIO_AUTH_TOKEN=7c1e09b4a6d2f8530e7b91ac"],
])("a key is %s in %j", (expected, ...texts) => {
  const files = texts.map((text) => parseDotenv(text).assignments);
  const redirect = redirectFor(files[0][0], files[0], files);
  expect(typeof redirect === "string" ? "readable" : redirect.broker.preset).toBe(expected);
});

test("a key whose SDK needs code to use the broker stays readable unless a person says otherwise", async () => {
  const project = projectWith(vault, "billing", { ".env": `STRIPE_SECRET_KEY=${STRIPE_KEY}\n` });
  const { stdout, stderr } = await project.covault(["init", "--inline", "--dry-run"]);
  expect(stdout).toMatch(/STRIPE_SECRET_KEY +to billing\n/);
  expect(stderr).toContain("At a terminal you can make it use-only, if your code reads STRIPE_BASE_URL.");
});

test("a file keeps its encoding, line endings, mode and link, and a taken name gets a number", async () => {
  const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");
  await vault.addEntry("forms");
  const project = projectWith(vault, "forms", {
    ".env": `\ufeffTOKEN=${PASSWORD}\r\nPORT=1\r\n`,
    ".env.local": utf16("# é\r\nTOKEN=pässword-2\r\n"),
    ".env.old": Buffer.from("# caf\xe9 \x80\nTOKEN=third-one", "latin1"),
    ".env~": `TOKEN=${PASSWORD}\n`,
    "config/real": "TOKEN='two\nlines'\n",
  });
  chmodSync(project.path(".env"), 0o640);
  symlinkSync("config/real", project.path(".env.test"));

  const { stderr } = await init(project, INLINE);
  expect(stderr.match(/\S+ still has a plain copy of \w+/g)).toEqual([".env~ still has a plain copy of TOKEN"]);
  expect(project.read(".env")).toBe("\ufeffTOKEN=cvt://forms-2/TOKEN\r\nPORT=1\r\n");
  expect(statSync(project.path(".env")).mode & 0o777).toBe(0o640);
  expect(project.read(".env.local", null)).toEqual(utf16("# é\r\nTOKEN=cvt://forms-local/TOKEN\r\n"));
  expect(project.read(".env.old", "latin1")).toBe("# caf\xe9 \x80\nTOKEN=cvt://forms-old/TOKEN");
  expect(project.read("config/real")).toBe("TOKEN=cvt://forms-test/TOKEN\n");
  expect(lstatSync(project.path(".env.test")).isSymbolicLink()).toBe(true);
});

test("an interrupted or denied pairing, or a file edited meanwhile, loses nothing", async () => {
  const text = `OPENAI_API_KEY=${OPENAI_KEY}\nTOKEN=${PASSWORD}\n`;
  const project = projectWith(vault, "again", { ".env": text });

  const interrupted = await project.beginInit();
  interrupted.child.kill("SIGINT");
  expect((await interrupted.done).status).toBe("SIGINT");
  expect((await vault.get(`/api/pairings/${interrupted.code}`)).status).toBe(404);

  const denied = await project.beginInit();
  ok(await vault.call("POST", `/api/pairings/${denied.code}/deny`, { token: vault.owner.token }));
  expect((await denied.done).status).toBe(4);
  expect(project.read(".env")).toBe(text);

  const overtaken = await project.beginInit();
  project.write(".env", `${text}PORT=1\n`);
  await approve(overtaken.code);
  expect((await overtaken.done).status).toBe(6);
  expect(project.read(".env")).toBe(`${text}PORT=1\n`);

  // Nothing that is worked out from a value is kept, so the use-only one is sent again.
  const { profiles } = JSON.parse(project.read("../.config/covault/profiles.json"));
  expect(Object.keys(profiles.again)).toEqual(["url", "token", "folder"]);
  expect((await init(project)).names).toEqual([]);
  expect(project.read(".env")).toBe("PORT=1\n");
  expect(project.read("covault.toml")).toContain('OPENAI_API_KEY = "cvt+broker://again-openai/key"');
  expect(project.filesHolding(PASSWORD)).toEqual([]);
});

test("MCP servers get their secrets as before, and coding agents are set up once", async () => {
  const mcpServers = {
    tracker: { command: "printenv", args: ["TRACKER_TOKEN"], env: { TRACKER_TOKEN: PASSWORD, LOG_LEVEL: "info" } },
    db: { command: "echo", args: ["it's", `--api-key=${PASSWORD}`, `postgres://app:${PASSWORD}@db/app`] },
    wiki: { type: "http", url: "https://wiki.example.com/mcp", headers: { Authorization: `Bearer ${PASSWORD}` } },
    files: { command: "npx", args: ["-y", "@scope/server-files@1.2.3", "./docs"] },
  };
  const project = projectWith(vault, "tools", {
    ".mcp.json": JSON.stringify({ mcpServers }, null, 2),
    ".claude/settings.json": '{"permissions": {"deny": ["WebFetch"]}, "model": "x"}',
    ".vscode/mcp.json": '{\n\t// Ours\n\t"servers": {},\n}\n',
    ".codex/config.toml": 'model = "x" # ours',
    "AGENTS.md": "# Rules\n",
  });
  expect((await init(project)).names).toEqual(["tools-mcp-tracker", "tools-mcp-db", "tools-mcp-wiki"]);
  expect(project.filesHolding(PASSWORD)).toEqual([]);

  const servers = JSON.parse(project.read(".mcp.json")).mcpServers;
  const PATH = pathWithCovault(project);
  async function outputOf({ command, args, env }) {
    const options = { cwd: project.folder, env: { ...env, PATH, HOME: project.home, XDG_CONFIG_HOME: "" } };
    return (await launch(command, args, options).done).stdout;
  }
  expect(await outputOf(servers.tracker)).toBe("[masked]\n");
  const elsewhere = await project.covault(servers.tracker.args, { cwd: project.home, env: servers.tracker.env });
  expect(elsewhere.stderr).toContain("No profile is tied");
  const unmasked = { ...servers.db, args: servers.db.args.toSpliced(1, 0, "--no-mask") };
  expect(await outputOf(unmasked)).toBe(`${mcpServers.db.args.join(" ")}\n`);
  const headers = await outputOf({ command: "sh", args: ["-c", servers.wiki.headersHelper] });
  expect(JSON.parse(headers)).toEqual(mcpServers.wiki.headers);
  expect(servers).toMatchObject({
    files: mcpServers.files,
    covault: { command: "covault", args: ["mcp", "--tied", "--no-values"] },
  });

  expect(JSON.parse(project.read(".claude/settings.json"))).toEqual({
    permissions: {
      deny: [
        "Read(~/.config/covault/**)",
        "Edit(~/.config/covault/**)",
        "Bash(covault get:*)",
        "Bash(covault --profile * get *)",
        "Bash(npx covault get:*)",
        "WebFetch",
      ],
    },
    model: "x",
  });
  expect(project.read(".vscode/mcp.json")).toContain("\t// Ours\n");
  expect(parse(project.read(".vscode/mcp.json")).servers.covault.type).toBe("stdio");
  expect(project.read(".codex/config.toml")).toMatch(/^model = "x" # ours\n\n\[mcp_servers.covault]/);
  expect(project.read("AGENTS.md")).toMatch(/^# Rules\n\n## Secrets/);
  expect([".cursor", ".gemini", "../.gemini"].map(project.path).filter(existsSync)).toEqual([]);

  const again = await project.covault(["init", "--yes"]);
  expect(again.stdout).not.toMatch(/Rewrote|Added/);
  expect(again.stderr).toBe("");

  expect((await project.covault(["init", "--undo", "--yes"])).stdout).toContain("Removed the profile");
  expect(JSON.parse(project.read(".mcp.json"))).toEqual({ mcpServers });
  expect([project.read("AGENTS.md"), project.read(".claude/settings.json").includes("covault")]).toEqual([
    "# Rules\n",
    false,
  ]);
});

test("a folder's tie comes ahead of the current profile, and an admin's login says what it displaces", async () => {
  const project = projectWith(vault, "empty", { "src/app.js": "" });
  const { agent_id } = await init(project);
  const login = (...args) => project.covault(["login", "--url", vault.url, ...args], { input: vault.owner.token });
  const idIn = async (cwd) => JSON.parse((await project.covault(["whoami", "--json"], { cwd })).stdout).id;

  const displacing = await login();
  expect(displacing.status).toBe(0);
  expect(displacing.stderr).toContain("in place of the agent's profile empty");
  expect(await idIn(project.path("src"))).toBe(agent_id);
  expect(await idIn(project.home)).toBe(vault.owner.id);
  const serveIn = (cwd) => project.covault(["mcp", "--tied"], { cwd, input: "" });
  expect((await serveIn(project.folder)).status).toBe(0);
  expect(await serveIn(project.home)).toMatchObject({
    status: 3,
    stderr: expect.stringContaining("No profile is tied"),
  });
  const asCursor = { cwd: project.home, input: "", env: { COVAULT_FOLDER: project.folder } };
  expect((await project.covault(["mcp", "--tied"], asCursor)).status).toBe(0);
  expect((await login()).stderr).not.toContain("admin's token");

  expect((await login("--profile", "empty")).stderr).toContain("replaces an agent's");
  const repaired = await init(project);
  expect(repaired.stderr).toContain("holds an admin's token");
  expect(await idIn(project.folder)).toBe(repaired.agent_id);
});
