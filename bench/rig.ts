// Vaults to measure: filled on a file, where that is quick, then served from a copy of it by a real sqld.

import { copyFileSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "@libsql/client";
import { Miniflare } from "miniflare";
import { freePort, startSqld } from "../scripts/sqld.ts";
import { deployedRuntime } from "../scripts/workerd.ts";
import { startServer } from "../src/node/server.ts";
import { randomBytes, toBase64 } from "../src/protocol/bytes.ts";
import { scopeOf } from "../src/protocol/scopes.ts";
import { addAgent } from "../src/vault/agents/agents.ts";
import { commitWithoutCaller } from "../src/vault/changes/commit.ts";
import type { Content } from "../src/vault/entries/content.ts";
import { addNewEntries } from "../src/vault/entries/write.ts";
import { openVault, systemClock } from "../src/vault/lifecycle/open.ts";
import { Api } from "./kit.js";

/** What to stop at the end of a section. */
export const running: (() => unknown)[] = [];

/** Every agent reaches entries 1 to 100 through this group, apart from the first, which reaches 20 through its own scope. */
export const SHARED_ENTRIES = 100;
const GROUP = "f000";
const SETUP_CODE = "a-setup-code";

export interface Seeded {
  folder: string;
  env: Record<string, string>;
  api: Api;
  /** With every guard on. */
  tokens: string[];
}

function contentOf(i: number, upstream: string): Content {
  const plain = {
    username: `user${i % 97}`,
    url: `https://app.example${i % 89}.com`,
    password: toBase64(randomBytes(18)),
  };
  const fields = Object.entries(plain).map(([name, value]) => ({ name, value, kind: "plain" as const }));
  const totp = { name: "totp", kind: "use_only" as const, value: "JBSWY3DPEHPK3PXP" };
  return {
    name: `${i <= 5 ? "Payments" : "Service"} ${i}`,
    fields: [...fields, totp],
    broker: i === 2 ? { base_url: upstream, field: "password" } : undefined,
  };
}

export async function seed(
  folder: string,
  size: { entries: number; agents: number; records: number },
  upstream = "https://example.com",
): Promise<Seeded> {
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
      tokens.push(
        (
          await addAgent(draft, {
            ...guards,
            id,
            name: `Agent ${id}`,
            scopes: i === 0 ? "0002" : `${scopeOf(id)},${GROUP}`,
          })
        ).token,
      );
    }
  });
  const scopesOf = (id: number): string =>
    id <= 20 ? `0002,${GROUP}` : id <= SHARED_ENTRIES ? GROUP : (scopeOf(4 + (id % (size.agents - 2))) ?? "");
  for (let done = 0; done < size.entries; done += 1000) {
    await commitWithoutCaller(vault, "sandbox", [], async (draft) => {
      await addNewEntries(
        draft,
        Array.from({ length: 1000 }, (_, i) => ({
          scopes: scopesOf(done + i + 1),
          content: contentOf(done + i + 1, upstream),
        })),
      );
      draft.log({ action: "entry.create" });
    });
  }
  // A month of reads. A twentieth of them are of the entries that are measured.
  const records = `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${size.records})
    insert into audit (at, agent_id, action, outcome, ip, entry_id, entry_version, how, fields)
    select ${vault.now()} - 7200 - (${size.records} - i) * 2, iif(i % 20, 4 + (i % ${size.entries} + 1) % ${size.agents - 2}, 2), 'entry.read', 'ok',
      '127.0.0.1', iif(i % 20, i % ${size.entries} + 1, i / 20 % 20 + 1), 1, 'seen', '' from n`;
  await vault.db.write([{ sql: records, args: [] }]);
  await server.stop();
  return { folder, env, api, tokens };
}

/** Gives the URL of a sqld that holds a copy of the seeded file. */
export async function onSqld({ folder }: Seeded): Promise<string> {
  const target = join(folder, "sqld/dbs/default");
  mkdirSync(target, { recursive: true });
  const file = createClient({ url: `file:${join(folder, "vault.db")}` });
  await file.execute("PRAGMA wal_checkpoint(TRUNCATE)");
  file.close();
  copyFileSync(join(folder, "vault.db"), join(target, "data"));
  const sqld = await startSqld(join(folder, "sqld"));
  running.push(sqld.stop);
  return sqld.url;
}

export interface Worker {
  url: string;
  /** Through Miniflare, for a caller that does not itself send the address that the guards need. */
  proxiedUrl: string;
  /** From /proc, so on Linux only. */
  cpuMs(): number;
  peakMb(): number;
}

function cpuMsOf(pid: string | undefined): number {
  return readFileSync(`/proc/${pid}/stat`, "utf8")
    .split(" ")
    .slice(13, 15)
    .reduce((sum, ticks) => sum + Number(ticks) * 10, 0);
}

export function sqldCpuMs(): number {
  return cpuMsOf(children().find((pid) => pid && readFileSync(`/proc/${pid}/comm`, "utf8").startsWith("sqld")));
}

function children(): string[] {
  return readdirSync("/proc/self/task").flatMap((task) =>
    readFileSync(`/proc/self/task/${task}/children`, "utf8").split(" "),
  );
}

/** On a socket of its own: Miniflare's proxy would add the same cost to the vault and the floor, and flatter the ratio. */
export async function onWorkerd(bundle: string, bindings: Record<string, string>): Promise<Worker> {
  const port = await freePort();
  const before = children();
  const worker = new Miniflare({
    ...deployedRuntime(),
    modules: [{ type: "ESModule", path: "worker.js", contents: readFileSync(bundle, "utf8") }],
    bindings: { COVAULT_ORIGIN: `http://localhost:${port}`, ...bindings },
    unsafeDirectSockets: [{ host: "127.0.0.1", port }],
  });
  const { origin: proxiedUrl } = await worker.ready;
  running.push(() => worker.dispose());
  const pid = children().find((child) => !before.includes(child));
  const read = (file: string): string => readFileSync(`/proc/${pid}/${file}`, "utf8");
  return {
    url: `http://localhost:${port}`,
    proxiedUrl,
    cpuMs: () => cpuMsOf(pid),
    peakMb: () => Number(/VmHWM:\s+(\d+)/.exec(read("status"))?.[1]) / 1024,
  };
}

/** The seeded vault's owner, at another address. */
export function ownerAt({ api }: Seeded, url: string): Api {
  api.url = url;
  api.owner.key.origin = url;
  return api;
}
