// biome-ignore-all lint/suspicious/noTemplateCurlyInString: editors fill these in.
// What `covault init` does to the files of coding agents, and how it takes that back.
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, realpathSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parse } from "jsonc-parser";
import { parse as parseToml } from "smol-toml";
import { afterEach, expect, test, vi } from "vitest";
import { applyEdit, planEdits, planUndoneEdits, undoEdit } from "../../src/cli/init/coding-agents.ts";
import { without } from "../../src/cli/init/json-edit.ts";
import { planMcpFiles } from "../../src/cli/init/mcp-files.ts";
import { planMcpUndo } from "../../src/cli/init/mcp-undo.ts";
import { EARLIER_PASSAGE, PASSAGE } from "../../src/cli/init/passage.ts";
import { scratchFolder } from "../support/commands.ts";

afterEach(() => vi.unstubAllEnvs());

const KEY = "k9Xq2LmT7vBw41ZrNd05";
const json = (value) => `${JSON.stringify(value, null, 2)}\n`;

function projectOf(files) {
  const home = realpathSync(scratchFolder());
  vi.stubEnv("HOME", home);
  vi.stubEnv("XDG_CONFIG_HOME", "");
  const folder = join(home, "shop");
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  const warnings = [];
  const read = (name) => readFileSync(join(folder, name), "utf8");
  const names = () => readdirSync(home, { recursive: true }).filter((name) => statSync(join(home, name)).isFile());
  const everything = () => Object.fromEntries(names().map((name) => [name, read(`../${name}`)]));
  return { folder, name: "shop", warn: (text) => warnings.push(text), warnings, read, everything };
}

async function setUp(project) {
  for (const edit of await planEdits(project)) await applyEdit(project, edit);
  expect(await planEdits(project)).toEqual([]);
}

/** Returns the values that moved, by their references. */
async function moveSecrets(project) {
  const values = new Map();
  for (const { file, secrets, rewrite } of await planMcpFiles(project)) {
    for (const { entry, field, value } of secrets) values.set(`cvt://${entry}/${field}`, value);
    writeFileSync(
      file.path,
      rewrite(({ entry }) => ({ id: 1, name: entry })),
    );
  }
  return values;
}

test("every agent gets the instructions in a file that it reads, and all is taken back byte for byte", async () => {
  const project = projectOf({
    "CLAUDE.md": "# Ours\r\n",
    ".claude/settings.json": '{"permissions": {"deny": ["WebFetch"]}, "model": "x"}',
    ".gemini/settings.json": json({ theme: "dark" }),
    ".cursor/mcp.json": json({ mcpServers: { files: { command: "npx" } } }),
    ".codex/config.toml": 'model = "x"\n',
  });
  const before = project.everything();
  await setUp(project);
  for (const name of ["AGENTS.md", "CLAUDE.md", "GEMINI.md"]) expect(project.read(name)).toContain("covault run --");
  expect(parse(project.read(".cursor/mcp.json")).mcpServers.covault.env).toEqual({
    COVAULT_FOLDER: "${workspaceFolder}",
  });
  const { rule } = parseToml(project.read("../.gemini/policies/covault.toml"));
  const isDenied = (command) =>
    rule.some(({ argsPattern }) => new RegExp(argsPattern).test(JSON.stringify({ command })));
  expect(["cd x && covault get shop", "covault --profile p get a", "covault list"].map(isDenied)).toEqual([
    true,
    true,
    false,
  ]);

  for (const edit of await planUndoneEdits(project)) await undoEdit(project, edit);
  expect(project.everything()).toEqual(before);
});

test("a file that includes AGENTS.md, or is a link to it, gets no second passage", async () => {
  const project = projectOf({ "AGENTS.md": EARLIER_PASSAGE, "GEMINI.md": "@./AGENTS.md\n" });
  symlinkSync("AGENTS.md", join(project.folder, "CLAUDE.md"));
  await setUp(project);
  expect([project.read("AGENTS.md"), project.read("GEMINI.md")]).toEqual([PASSAGE, "@./AGENTS.md\n"]);
});

test("a server that an earlier version set up loses the tools that return values", async () => {
  const project = projectOf({
    ".mcp.json": json({ mcpServers: { covault: { command: "covault", args: ["mcp", "--tied"] } } }),
  });
  await setUp(project);
  expect(parse(project.read(".mcp.json")).mcpServers.covault.args).toContain("--no-values");
});

test.each([
  [["--config", '{"region":"eu-west-1","apiKey":"it\'s short","port":8080}'], ["it's short"]],
  [["--header", `Authorization: Bearer ${KEY}`], [KEY]],
  [["--header", "X-Api-Key:plum-4471"], ["plum-4471"]],
  [
    ["-c", `DB_PASSWORD=plum npx server --token ${KEY} --port 80`],
    ["plum", KEY],
  ],
  [
    ["-e", "API_TOKEN=plum", "--env=OTHER_SECRET=pear"],
    ["plum", "pear"],
  ],
  [["Server=db;User Id=app;Password=plum;Encrypt=true"], ["plum"]],
  [['{"url":"postgres://app:plum@db/app"}'], ["plum"]],
  [["app:plum@tcp(db:3306)/shop"], ["plum"]],
  [
    ["-u", "app:plum", "-p", "plum4471"],
    ["app:plum", "plum4471"],
  ],
  [[`wJalrXUtn/K7MDENG/${KEY}`], [`wJalrXUtn/K7MDENG/${KEY}`]],
  [
    [
      "-y",
      "@scope/server@1.2.3",
      "-p",
      "8080:80",
      "-u",
      "1000:1000",
      `/srv/${KEY}/docs`,
      "--key-file",
      "./k.pem",
      "--max-tokens",
      "4096",
    ],
    [],
  ],
  [
    ["--project-id", KEY, `--tenant=${KEY}`, `image@sha256:${"ab12".repeat(16)}`, '{"maxTokens": true, "user": "app"}'],
    [],
  ],
])("of the arguments %j, %j move", async (args, secrets) => {
  const text = json({ mcpServers: { one: { command: "printf", args: ["%s\\n", ...args] } } });
  const project = projectOf({ ".cursor/mcp.json": text });
  const values = await moveSecrets(project);
  expect([...values.values()]).toEqual(secrets);
  if (secrets.length === 0) return expect(project.read(".cursor/mcp.json")).toBe(text);

  const server = parse(project.read(".cursor/mcp.json")).mcpServers.one;
  const env = Object.fromEntries(Object.entries(server.env).map(([name, value]) => [name, values.get(value)]));
  expect(execFileSync("/bin/sh", server.args.slice(-2), { env, encoding: "utf8" })).toBe(`${args.join("\n")}\n`);
  expect((await moveSecrets(project)).size).toBe(0);
  expect(project.warnings).toEqual([]);
  const [restored] = await planMcpUndo(project, async (reference) => values.get(reference));
  expect(restored.text).toBe(text);
});

test.each([
  { command: "npx", args: ["--dsn=postgres://app:plum@${DB_HOST}/app"] },
  { command: "npx", args: ["${workspaceFolder}", "--token", "plum"] },
  { command: "npx server --token plum" },
  { command: "npx", env: { DB: "postgres://app:plum@${DB_HOST}/app" } },
])("a secret that cannot move is warned of: %j", async (one) => {
  const project = projectOf({ ".mcp.json": json({ mcpServers: { one } }) });
  expect((await moveSecrets(project)).size).toBe(0);
  expect(project.warnings).toEqual([expect.stringContaining("left as it is")]);
  expect(project.warnings.join()).not.toContain("plum");
});

test("variables and headers go back, and a server whose value cannot be read is left working", async () => {
  const mcpServers = {
    tracker: { command: "npx", args: ["-y", "tracker"], env: { TOKEN: KEY, LOG_LEVEL: "info" } },
    bare: { command: "server", env: { TOKEN: KEY }, envFile: ".env" },
    wiki: { type: "http", url: "https://wiki.example.com", headers: { Authorization: `Bearer ${KEY}` } },
  };
  const project = projectOf({ ".mcp.json": json({ mcpServers }) });
  const values = await moveSecrets(project);
  const moved = project.read(".mcp.json");
  expect(parse(moved).mcpServers.bare.args).toEqual(["run", "--tied", "--env-file", ".env", "--", "server"]);
  const [restored] = await planMcpUndo(project, async (reference) => values.get(reference));
  expect(restored).toMatchObject({ text: json({ mcpServers }), unread: [] });
  expect(await planMcpUndo(project, async () => undefined)).toMatchObject([
    { text: moved, unread: [...values.keys()] },
  ]);
});

test.each([
  `{"mcpServers":{"one":{"command":"npx","args":["-y","one"],"env":{"TOKEN":"${KEY}"}}}}`,
  `{
  "mcpServers": {
    "one": { "command": "npx", "args": ["-y", "one"], "env": { "TOKEN": "${KEY}" } },
    "two": { "command": "two", "args": ["--token", "${KEY}"] },
    "wiki": { "url": "https://wiki.example.com", "headers": { "Authorization": "Bearer ${KEY}" } }
  }
}
`,
  `{\n\t"mcpServers": {\n\t\t"one": {\n\t\t\t"command": "one", // Ours\n\t\t\t"env": {"TOKEN": "${KEY}"},\n\t\t},\n\t},\n}`,
])("a config keeps its layout: %j", async (text) => {
  const project = projectOf({ ".mcp.json": text });
  const values = await moveSecrets(project);
  await setUp(project);
  expect(project.read(".mcp.json")).not.toContain(KEY);
  for (const edit of await planUndoneEdits(project)) await undoEdit(project, edit);
  const [restored] = await planMcpUndo(project, async (reference) => values.get(reference));
  expect(restored.text).toBe(text);
});

test.each([
  ['{"a": 1, "x": 2}', '{"a": 1}'],
  ['{"x": 2, "a": 1,}', '{"a": 1,}'],
  ['{\n  "a": 1, // one, two\n  "x": 2\n}', '{\n  "a": 1 // one, two\n}'],
  ['{"a": 1, // one\n"x": 2}', '{"a": 1 // one\n}'],
  ['{\n  // ours\n  "x": 2\n}', "{\n  // ours\n}"],
])("removing a member of %j keeps the rest", (text, left) => {
  expect(without(text, ["x"])).toBe(left);
});
