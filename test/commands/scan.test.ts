import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { CLI, cliFor } from "../support/cli.ts";
import { launch } from "../support/commands.ts";
import { sharedVault } from "../support/vault.ts";

const vault = sharedVault();
let count = 0;

/** A new agent with one entry, and a way to put files in its home folder. */
async function setUp() {
  const name = `Shop ${++count}`;
  const key = `mk_4fT9xQ27bLp0Zr55Hw1c${count}`;
  const agent = await vault.addAgent(name);
  const entry = await vault.addEntry(name, { api_key: { use_only: true, value: key } }, agent.scope);
  const covault = cliFor(vault, agent);
  function put(path, content) {
    mkdirSync(dirname(join(covault.home, path)), { recursive: true });
    writeFileSync(join(covault.home, path), content);
  }
  return { name, key, agent, entry, covault, put };
}

test("with no path, looks in the project and the transcripts, and the owner sees the leak", async () => {
  const { name, key, covault, put } = await setUp();
  const transcripts = [
    ".claude/projects/shop/a.jsonl",
    ".codex/archived_sessions/a.jsonl",
    ".codex/shell_snapshots/a.sh",
    ...["chats/b.json", "checkpoint-a.json", "logs.json", "shell_history", "tool-outputs/s/a.txt"].map(
      (name) => `.gemini/tmp/1f/${name}`,
    ),
  ];
  for (const path of transcripts) put(path, `{}\n${JSON.stringify({ out: `$ env\n${key}` })}\n`);
  put("shop/.gitignore", ".env\n");
  put("shop/.env", `A=1\n\nKEY=${key}\n`);
  for (const path of ["elsewhere", "shop/.git/x", "shop/node_modules/x", "shop/src/config/covault/profiles.json"]) {
    put(path, key);
  }
  put("shop/picture.png", `PNG\0${key}`);
  symlinkSync(join(covault.home, "elsewhere"), join(covault.home, "shop/link"));

  const cwd = join(covault.home, "shop/src");
  const env = { XDG_CONFIG_HOME: join(cwd, "config"), CLAUDE_CONFIG_DIR: "", CODEX_HOME: "" };
  const { status, stdout, stderr } = await covault(["scan"], { cwd, env });
  const places = ["../.env:3", ...transcripts.map((path) => `${join(covault.home, path)}:2`)];
  expect(stdout.trim().split("\n").toSorted()).toEqual(places.map((place) => `${place} holds ${name}/api_key`));
  expect([status, stderr.includes(key)]).toEqual([1, false]);

  const leaks = await cliFor(vault, vault.owner)(["leaks"]);
  expect(leaks.stdout).toMatch(new RegExp(`${name} .* ROTATE api_key`));
});

test("exits with 0 only if it read everything and found nothing", async () => {
  const { key, entry, covault, put } = await setUp();
  put("clean", "nothing here\n");
  put("leaky", `\n${key}`);
  const [clean, missing, both] = await Promise.all(
    [["clean"], ["clean", "missing"], ["missing", "leaky"]].map((paths) => covault(["scan", "--json", ...paths])),
  );
  expect([clean.status, JSON.parse(clean.stdout)]).toEqual([0, []]);
  expect([missing.status, both.status]).toEqual([2, 1]);
  expect(JSON.parse(both.stdout)).toEqual([{ file: "leaky", line: 2, entry_id: entry.id, field: "api_key" }]);
  for (const { stderr } of [missing, both]) expect(stderr).toMatch(/missing could not be read.*is incomplete/s);
});

test("at the vault's limit, reports what it found and says that it is incomplete", async () => {
  const { key, agent, covault, put } = await setUp();
  const lookalikes = Array.from({ length: 50_000 }, (_, i) => `mk_${String(i).padStart(key.length - 3, "0")}`);
  put("large", [key, ...lookalikes].join("\n"));
  put("small", lookalikes[0]);
  await vault.get("/api/scan/shapes", agent);
  const spend = (digests) => vault.db.sql("update throttles set failures = ? where slot = ?", digests, -agent.id);

  await spend(1_970_000);
  const partial = await covault(["scan", "large"]);
  expect([partial.status, partial.stdout]).toEqual([1, expect.stringMatching(/^large:1 holds/)]);
  await spend(1_997_000);
  const empty = await covault(["scan", "small"]);
  expect(empty.status).toBe(7);
  for (const { stderr } of [partial, empty]) expect(stderr).toMatch(/scan_limit.*is incomplete/s);
});

test("as a pre-commit hook, judges the index and not the work tree", async () => {
  const { name, key, covault, put } = await setUp();
  const env = { ...covault.env, GIT_CONFIG_NOSYSTEM: "1" };
  const identity = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  const git = (...args) => launch("git", [...identity, ...args], { cwd: covault.home, env }).done;
  await git("init");
  put(".git/hooks/.keep", "");
  writeFileSync(join(covault.home, ".git/hooks/pre-commit"), `#!/bin/sh\nexec "${CLI}" scan --staged\n`, {
    mode: 0o755,
  });

  put("src/é a.js", `\nconst key = "${key}";\n`);
  await git("add", "src");
  put("src/é a.js", "const key = process.env.KEY;\n");
  const refused = await git("commit", "-m", "Leak");
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining(`src/é a.js:2 holds ${name}/api_key`)]);

  await git("add", "src");
  put("src/é a.js", key);
  expect((await git("commit", "-m", "Clean")).status).toBe(0);
});
