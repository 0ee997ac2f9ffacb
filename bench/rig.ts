// Sets up vaults to measure. Each is filled on a file, where that is quick. The Node host then serves that file, and
// the Worker uses a real sqld with a copy of it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "@libsql/client";
import { build } from "esbuild";
import { Miniflare } from "miniflare";
import { CLI_BUNDLE, STANDALONE_BUNDLE } from "../scripts/bundle.ts";
import { freePort, startSqld } from "../scripts/sqld.ts";
import { deployedRuntime, type ObjectRuntime, objectFileIn, objectRuntime } from "../scripts/workerd.ts";
import { startServer } from "../src/node/server.ts";
import { randomBytes, toBase64 } from "../src/protocol/bytes.ts";
import { scopeOf } from "../src/protocol/scopes.ts";
import { addAgent } from "../src/vault/agents/agents.ts";
import { Secret } from "../src/vault/audit/secret.ts";
import { commitWithoutCaller } from "../src/vault/changes/commit.ts";
import type { Content } from "../src/vault/entries/content.ts";
import { addNewEntries } from "../src/vault/entries/write.ts";
import { openVault, systemClock } from "../src/vault/lifecycle/open.ts";
import { Api } from "./kit.js";
import { send } from "./measure.ts";

/** What to stop at the end of a section. */
export const cleanups: (() => unknown)[] = [];

export interface Size {
  entries: number;
  agents: number;
  /** Rows in the audit log. */
  records: number;
}

export const SMALL: Size = { entries: 1000, agents: 500, records: 10_000 };

// The first agent reaches entries 1 to 20 through its own scope. Every other reaches entries 1 to 100 through a group.
const FIRST_AGENT_ENTRIES = 20;
export const FIRST_AGENT_SCOPE = "0002";
export const SHARED_ENTRIES = 100;
const GROUP = "f000";

const ENTRIES_PER_CHANGE = 1000;
const SETUP_CODE = "a-setup-code";

export interface Seeded {
  folder: string;
  env: Record<string, string>;
  api: Api;
  /** The agents' tokens. Each agent has every guard on. */
  tokens: string[];
}

/** Returns the body of a resolve of the first `count` entries. */
export function refsTo(count: number): { refs: string[] } {
  return { refs: Array.from({ length: count }, (_, i) => `cvt://${i + 1}/password`) };
}

/** Five entries have a rare word in their name, and entry 2 has a broker. */
function contentOf(i: number, upstream: string): Content {
  const plain = {
    username: `user${i % 97}`,
    url: `https://app.example${i % 89}.com`,
    password: toBase64(randomBytes(18)),
  };
  const fields = Object.entries(plain).map(([name, value]) => ({
    name,
    value: new Secret(value),
    kind: "plain" as const,
  }));
  const totp = { name: "totp", kind: "use_only" as const, value: new Secret("JBSWY3DPEHPK3PXP") };
  return {
    name: `${i <= 5 ? "Payments" : "Service"} ${i}`,
    fields: [...fields, totp],
    broker: i === 2 ? { base_url: upstream, field: "password" } : undefined,
  };
}

/** An entry that is not shared belongs to one of the agents, in turn. */
function scopesOfEntry(id: number, size: Size): string {
  if (id <= FIRST_AGENT_ENTRIES) return `${FIRST_AGENT_SCOPE},${GROUP}`;
  if (id <= SHARED_ENTRIES) return GROUP;
  return scopeOf(4 + (id % (size.agents - 2))) ?? "";
}

/** Returns SQL that fills the audit log with past reads. One in 20 is by the first agent, of an entry that is measured. */
function auditRecordsSql(size: Size, now: number): string {
  return `
    with recursive n(i) as (select 1 union all select i + 1 from n where i < ${size.records})
    insert into audit (at, agent_id, action, outcome, ip, entry_id, entry_version, how, fields)
    select
      ${now} - 7200 - (${size.records} - i) * 2,
      iif(i % 20, 4 + (i % ${size.entries} + 1) % ${size.agents - 2}, 2),
      'entry.read', 'ok', '127.0.0.1',
      iif(i % 20, i % ${size.entries} + 1, i / 20 % 20 + 1),
      1, 'seen', ''
    from n`;
}

/** Makes a vault in `folder`. It is filled by the vault's own code and not through the API, which would take far longer. */
export async function seed(folder: string, size: Size, upstream = "https://example.com"): Promise<Seeded> {
  const env = {
    COVAULT_ROOT_KEY: toBase64(randomBytes(32)),
    COVAULT_ALLOW_PRIVATE: "1",
    COVAULT_SETUP_CODE: SETUP_CODE,
  };
  const server = await startServer({
    port: 0,
    host: "127.0.0.1",
    data: folder,
    env,
    consoleFiles: {},
    clock: systemClock,
  });
  const api = await new Api(`http://localhost:${server.port}`).setUp(SETUP_CODE);
  const vault = await openVault(server.instance, null, 3_600_000);
  const guards = { expires_at: vault.now() + 86_400, allowed_ips: ["127.0.0.0/8", "::1"], max_entries_per_hour: 1000 };

  const tokens: string[] = [];
  await commitWithoutCaller(vault, "registration_key", [], async (draft) => {
    for (let i = 0; i < size.agents; i++) {
      const id = draft.state.next_agent_id++;
      const scopes = i === 0 ? FIRST_AGENT_SCOPE : `${scopeOf(id)},${GROUP}`;
      const agent = await addAgent(draft, { ...guards, id, name: `Agent ${id}`, scopes });
      tokens.push(agent.token);
    }
  });

  for (let done = 0; done < size.entries; done += ENTRIES_PER_CHANGE) {
    const ids = Array.from({ length: ENTRIES_PER_CHANGE }, (_, i) => done + i + 1);
    const entries = ids.map((id) => ({ scopes: scopesOfEntry(id, size), content: contentOf(id, upstream) }));
    await commitWithoutCaller(vault, "sandbox", [], async (draft) => {
      await addNewEntries(draft, entries);
      draft.log({ action: "entry.create" });
    });
  }

  if (size.records > 0) await vault.db.write([{ sql: auditRecordsSql(size, vault.now()), args: [] }]);
  await server.stop();
  return { folder, env, api, tokens };
}

/** Serves the seeded file with the Node host. */
export async function onNode({ folder, env }: Seeded): Promise<{ url: string; peakMb(): number }> {
  const port = await freePort();
  const host = spawn(process.execPath, [CLI_BUNDLE, "serve", "--port", String(port), "--data", folder], { env });
  cleanups.push(async () => {
    if (host.kill()) await once(host, "exit");
  });
  await once(host.stdout, "data");
  return { url: `http://localhost:${port}`, peakMb: () => peakMbOf(String(host.pid)) };
}

async function copyDatabase({ folder }: Seeded, target: string): Promise<void> {
  const file = createClient({ url: `file:${join(folder, "vault.db")}` });
  await file.execute("PRAGMA wal_checkpoint(TRUNCATE)");
  file.close();
  copyFileSync(join(folder, "vault.db"), target);
}

export interface DatabaseServer {
  url: string;
  cpuMs(): number;
}

export async function startDatabase(folder: string): Promise<DatabaseServer> {
  const { url, pid, stop } = await startSqld(folder);
  cleanups.push(stop);
  return { url, cpuMs: () => coarseCpuMsOf(pid) };
}

/** Starts a sqld that holds a copy of the seeded file. */
export async function startSeededDatabase(seeded: Seeded): Promise<DatabaseServer> {
  const target = join(seeded.folder, "sqld/dbs/default");
  mkdirSync(target, { recursive: true });
  await copyDatabase(seeded, join(target, "data"));
  return startDatabase(join(seeded.folder, "sqld"));
}

/** Like `startSeededDatabase`, for a caller that needs only the URL. */
export async function onSqld(seeded: Seeded): Promise<string> {
  return (await startSeededDatabase(seeded)).url;
}

export interface Worker {
  url: string;
  /** Through Miniflare, for a caller that does not itself send the address that the guards need. */
  proxiedUrl: string;
  /** From /proc, so on Linux only. */
  cpuMs(): number;
  peakMb(): number;
  stop(): Promise<void>;
}

/** Adds up how long each thread of the process has run, which Linux counts in nanoseconds. */
function cpuMsOf(pid: string | undefined): number {
  const nsOf = (task: string): number =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, "utf8"), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + nsOf(task), 0) / 1e6;
}

/** Linux keeps this count in ticks of 10 ms. It includes threads that have ended, as many of sqld's do. */
function coarseCpuMsOf(pid: number | undefined): number {
  const [userTicks, systemTicks] = readFileSync(`/proc/${pid}/stat`, "utf8").split(" ").slice(13, 15);
  return (Number(userTicks) + Number(systemTicks)) * 10;
}

function peakMbOf(pid: string | undefined): number {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const peakKb = /VmHWM:\s+(\d+)/.exec(status)?.[1];
  return Number(peakKb) / 1024;
}

function childPids(): string[] {
  return readdirSync("/proc/self/task").flatMap((task) =>
    readFileSync(`/proc/self/task/${task}/children`, "utf8").split(" "),
  );
}

/**
 * Runs a Worker in workerd, on a socket of its own. Miniflare's proxy would add the same cost to the vault and to the
 * floor, and so flatter the ratio.
 */
export async function onWorkerd(
  bundle: string,
  bindings: Record<string, string>,
  runtime: ObjectRuntime = {},
): Promise<Worker> {
  const port = await freePort();
  const before = childPids();
  const worker = new Miniflare({
    ...deployedRuntime(),
    ...runtime,
    modules: [{ type: "ESModule", path: "worker.js", contents: readFileSync(bundle, "utf8") }],
    bindings: { COVAULT_ORIGIN: `http://localhost:${port}`, ...bindings },
    unsafeDirectSockets: [{ host: "127.0.0.1", port }],
  });
  const { origin: proxiedUrl } = await worker.ready;
  let stopped: Promise<void> | undefined;
  const stop = (): Promise<void> => {
    stopped ??= worker.dispose();
    return stopped;
  };
  cleanups.push(stop);
  const pid = childPids().find((child) => !before.includes(child));
  return {
    url: `http://localhost:${port}`,
    proxiedUrl,
    cpuMs: () => cpuMsOf(pid),
    peakMb: () => peakMbOf(pid),
    stop,
  };
}

/** Puts a copy of the seeded file where a Durable Object keeps its database. Returns what starts a Worker on it. */
export async function seedObject(seeded: Seeded, bundle = STANDALONE_BUNDLE): Promise<() => Promise<Worker>> {
  const folder = join(seeded.folder, "object");
  const start = (): Promise<Worker> => onWorkerd(bundle, seeded.env, objectRuntime(folder));

  // The file's name is known only once the object has run.
  const first = await start();
  await send({ url: `${first.url}/api/status` });
  await first.stop();
  const file = objectFileIn(folder);
  if (!file) throw new Error("The Durable Object made no database.");

  for (const suffix of ["-wal", "-shm"]) rmSync(file + suffix, { force: true });
  await copyDatabase(seeded, file);
  return start;
}

/** Bundles one of the benchmark's own Workers into `folder`, and returns the file. */
export async function bundleOwnWorker(name: string, folder: string): Promise<string> {
  const outfile = join(folder, `${name}.js`);
  await build({
    entryPoints: [`bench/${name}.ts`],
    outfile,
    bundle: true,
    format: "esm",
    minify: true,
    conditions: ["workerd", "worker"],
    external: ["cloudflare:workers"],
    alias: { "covault:console": "./bench/no-console.json" },
    loader: { ".sql": "text" },
  });
  return outfile;
}

/** Makes a change as the owner, and fails unless it succeeds. */
export async function signed(owner: Api, method: string, path: string, body?: object): Promise<void> {
  const { status } = await owner.signed(method, path, body);
  if (status >= 300) throw new Error(`${status} from ${path}`);
}

/** Points the seeded vault's owner at another address, and returns it. */
export function ownerAt({ api }: Seeded, url: string): Api {
  api.url = url;
  api.owner.key.origin = url;
  return api;
}
