// The `import` section: how long `covault import` takes to find that a file is already in the vault, against storing it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { CLI_BUNDLE, WORKER_BUNDLE } from "../scripts/bundle.ts";
import type { Api } from "./kit.js";
import { alternate, latency, median, ratio, report } from "./measure.ts";
import { onNode, onSqld, onWorkerd, ownerAt, SMALL, seed } from "./rig.ts";

const LOGINS = 5000;

export async function repeatedImport(folder: string): Promise<void> {
  const seeded = await seed(folder, SMALL);
  const worker = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: await onSqld(seeded) });
  const hosts = { Node: (await onNode(seeded)).url, Worker: worker.url };
  const file = join(folder, "logins.csv");

  for (const [host, url] of Object.entries(hosts)) {
    const api = ownerAt(seeded, url);
    let files = 0;
    const { first, repeat } = await alternate({
      first: {
        connections: 1,
        count: 1,
        run() {
          writeFileSync(file, loginsCsv(++files));
          return importFile(api, file, `Imported ${LOGINS}, skipped 0.`);
        },
      },
      repeat: { connections: 1, count: 1, run: () => importFile(api, file, `Imported 0, skipped ${LOGINS}.`) },
    });
    const [firstSeconds, repeatSeconds] = [first, repeat].map((rounds) => median(rounds.map(latency)) / 1000);
    const detail = `${repeatSeconds?.toFixed(1)} s against ${firstSeconds?.toFixed(1)} s`;
    report(`${host}: repeating an import of 5,000 logins, to the first`, ratio(repeat, first, latency), detail);
  }
}

/** Each file has names of its own, so that all of its logins are new. */
function loginsCsv(file: number): string {
  const row = (i: number): string => `Site ${file}-${i},user${i},${crypto.randomUUID()},https://app${i}.example`;
  return ["name,username,password,url", ...Array.from({ length: LOGINS }, (_, i) => row(i))].join("\n");
}

/** Approves each tap as soon as the command asks for it. */
async function importFile(api: Api, file: string, expected: string): Promise<void> {
  const env = { COVAULT_URL: api.url, COVAULT_TOKEN: api.owner.token };
  const child = spawn(process.execPath, [CLI_BUNDLE, "import", file], { env, stdio: ["ignore", "pipe", "pipe"] });
  const ended = Promise.all([text(child.stdout), once(child, "close")]);
  try {
    for await (const line of createInterface(child.stderr)) {
      const id = /#\/requests\/(\d+)$/.exec(line)?.[1];
      if (id) await approve(api, id);
    }
  } catch (error) {
    child.kill();
    throw error;
  }
  const [summary] = await ended;
  if (summary.trim() !== expected) throw new Error(`The import did not end with "${expected}"`);
}

async function approve(api: Api, id: string): Promise<void> {
  const { token } = await api.signIn();
  const parked = await api.call<object>("GET", `/api/requests/${id}`, { token });
  const headers = await api.tap(api.owner, parked.body);
  const { status } = await api.call("POST", `/api/requests/${id}/approve`, { token: api.owner.token, headers });
  if (status !== 200) throw new Error(`${status} from approving request ${id}`);
}
