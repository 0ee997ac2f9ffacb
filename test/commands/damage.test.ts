// What the Node host says and does when its database file is damaged, or its disk fails it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";
import { LibsqlError } from "@libsql/client";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { diskFault } from "../../src/node/file-faults.ts";
import { startServer } from "../../src/node/server.ts";
import { CLI } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { LONG_DATABASE_TIMEOUT, temporaryFolder } from "../support/hosts.ts";
import { Api, ok, refusal } from "../support/vault.ts";

const PAGE = 4096;
const root = temporaryFolder();
const env = { ...LONG_DATABASE_TIMEOUT, COVAULT_BACKUP_DIR: join(root, "backups") };
const killed = join(root, "killed");
const stopped = join(root, "stopped");
let backup;
let owner;

const start = (data, settings = env) =>
  startServer({ port: 0, host: "127.0.0.1", data, env: settings, consoleFiles: {}, clock: () => 1_800_000_000 });

function copyOf(folder) {
  const data = scratchFolder();
  fs.cpSync(folder, data, { recursive: true });
  return data;
}

/** SQLite may make the log's index, or an empty log, to read the file. Neither holds data. */
function contentsOf(folder) {
  const files = fs.readdirSync(folder).map((name) => [name, fs.readFileSync(join(folder, name), "base64")]);
  return Object.fromEntries(files.filter(([name, text]) => !name.endsWith("-shm") && (text || !name.endsWith("-wal"))));
}

function scribble(path, from, to) {
  fs.writeFileSync(path, fs.readFileSync(path).fill(0x5a, from, to));
}

beforeAll(async () => {
  async function serve(settings, work) {
    const child = spawn(CLI, ["serve", "--port", "0", "--data", stopped], { env: { ...process.env, ...settings } });
    try {
      await work(String(await once(child.stdout, "data")));
    } finally {
      child.kill("SIGTERM");
      await once(child, "close");
    }
  }
  await serve(LONG_DATABASE_TIMEOUT, async (greeting) => {
    const [, origin, code] = /(http:\S+)\/#setup=(\S+)/.exec(greeting);
    const vault = await new Api(origin).setUp(code);
    await vault.addEntry("Kept", { password: "mine" });
    owner = vault.owner;
    fs.cpSync(stopped, killed, { recursive: true });
  });
  await serve(env, async () => {
    await vi.waitFor(() => expect(fs.readdirSync(env.COVAULT_BACKUP_DIR).join()).toMatch(/\.backup$/), 60_000);
  });
  backup = join(env.COVAULT_BACKUP_DIR, fs.readdirSync(env.COVAULT_BACKUP_DIR)[0]);
  fs.writeFileSync(join(env.COVAULT_BACKUP_DIR, "covault-000000000000-20990101T000000Z-00000000.backup"), "another's");
}, 120_000);
afterAll(() => fs.rmSync(root, { recursive: true, force: true }));

test.each([
  ["is cut short", "at a page", stopped, (path) => fs.truncateSync(path, 8 * PAGE)],
  ["is cut short", "by a byte", stopped, (path) => fs.truncateSync(path, fs.statSync(path).size - 1)],
  ["is cut short", "to a byte", stopped, (path) => fs.truncateSync(path, 1)],
  ["has a bad header", "in its first bytes", stopped, (path) => scribble(path, 0, 16)],
  ["has bad pages", "in one table", stopped, (path) => scribble(path, 30 * PAGE, 31 * PAGE)],
  ["has bad pages", "beside a log", killed, (path) => scribble(path, PAGE)],
  ["is empty", "alone", stopped, (path) => fs.truncateSync(path)],
  ["is empty", "beside a log", killed, (path) => fs.truncateSync(path)],
  ["is missing", "beside a log", killed, (path) => fs.rmSync(path)],
])("a start is refused, and changes nothing, if the file %s, %s", async (problem, _how, folder, damage) => {
  const data = copyOf(folder);
  damage(join(data, "vault.db"));
  const before = contentsOf(data);
  const { message } = await start(data).then(
    (server) => server.stop().then(() => ({})),
    (error) => error,
  );
  expect(message).toContain(`vault.db ${problem}`);
  expect(message).toContain(`Use the file ${backup}.`);
  expect(message.match(/latest backup/g)).toHaveLength(1);
  expect(message).not.toContain("LIBSQL_URL");
  expect(contentsOf(data)).toEqual(before);
});

test("an emptied file beside a root key is refused, but a root key alone starts a vault", async () => {
  const data = scratchFolder();
  fs.copyFileSync(join(stopped, "root.key"), join(data, "root.key"));
  fs.writeFileSync(join(data, "vault.db"), "");
  await expect(start(data)).rejects.toThrow(/is empty.*None was found/);
  fs.rmSync(join(data, "vault.db"));
  await (await start(data, {})).stop();
});

test("a start that has lost its LIBSQL_URL says so, and asks for no restore", async () => {
  const data = scratchFolder();
  const settings = { ...LONG_DATABASE_TIMEOUT, LIBSQL_URL: `file:${join(scratchFolder(), "elsewhere.db")}` };
  await (await start(data, settings)).stop();
  const { status, stderr } = await launch(CLI, ["serve", "--port", "0", "--data", data]).done;
  expect([status, stderr]).toEqual([1, expect.stringContaining("LIBSQL_URL is not set")]);
  expect(stderr).not.toMatch(/backup|--help/);
});

test("a file that cannot be opened is named as the cause", async () => {
  const data = scratchFolder();
  const settings = { LIBSQL_URL: `file:${join(data, "no-such-folder", "vault.db")}` };
  await expect(start(data, settings)).rejects.toThrow("vault.db cannot be read or written (SQLITE_CANTOPEN)");
});

test("the backup that is named brings the vault back, in the manual's way", async () => {
  const data = join(scratchFolder(), "restored");
  expect((await launch(CLI, ["restore", backup, "--data", data]).done).status).toBe(0);
  fs.copyFileSync(join(stopped, "root.key"), join(data, "root.key"));
  const server = await start(data, LONG_DATABASE_TIMEOUT);
  onTestFinished(server.stop);
  expect(ok(await new Api(`http://localhost:${server.port}`).get("/api/entries/1", owner)).fields).toEqual({
    password: "mine",
  });
});

test("a running vault whose file is emptied stops saying that it is ready, and logs the latest backup", async () => {
  const data = copyOf(stopped);
  const server = launch(CLI, ["serve", "--port", "0", "--data", data], { env });
  const [, origin] = await server.printed(/running at (\S+)/);
  const status = () => new Api(origin).call("GET", "/api/status");
  expect(ok(await status()).ready).toBe(true);

  fs.truncateSync(join(data, "vault.db"));
  const reply = await status();
  expect([refusal(reply), reply.body.message]).toEqual(["503 database", expect.stringContaining("vault.db is")]);
  expect(reply.text).not.toContain(root);
  expect((await server.printed(/Use the file (\S+)\./, "stderr"))[1]).toBe(backup);
});

test("a running vault that finds damage stops its timers, whose failures would fill the log", async () => {
  const data = copyOf(stopped);
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const logged = vi.spyOn(console, "error").mockImplementation(() => undefined);
  onTestFinished(() => {
    vi.useRealTimers();
    logged.mockRestore();
  });
  const server = await start(data, LONG_DATABASE_TIMEOUT);
  onTestFinished(server.stop);
  expect(vi.getTimerCount()).toBeGreaterThan(0);

  fs.truncateSync(join(data, "vault.db"));
  expect(refusal(await new Api(`http://localhost:${server.port}`).call("GET", "/api/status"))).toBe("503 database");
  expect(vi.getTimerCount()).toBe(0);
});

test("a start that cannot write blames the disk, and a later one works", async () => {
  const data = copyOf(stopped);
  const args = ["-c", 'trap "" XFSZ; ulimit -f 1; exec "$@"', "sh", CLI, "serve", "--port", "0", "--data", data];
  const { status, stderr } = await launch("sh", args).done;
  expect([status === 0, stderr]).toEqual([false, expect.stringContaining("vault.db cannot be read or written")]);
  await (await start(data, LONG_DATABASE_TIMEOUT)).stop();

  const full = { ...fs.statfsSync(data), bavail: 0 };
  // Test files share their modules, so the built-in one is changed itself, and then put back.
  const statfs = vi.spyOn(fs, "statfsSync").mockReturnValue(full);
  syncBuiltinESMExports();
  onTestFinished(() => {
    statfs.mockRestore();
    syncBuiltinESMExports();
  });
  expect(diskFault(join(data, "vault.db"), new LibsqlError("disk I/O error", "SQLITE_IOERR")).message).toContain(
    "The disk that holds vault.db is full",
  );
});
