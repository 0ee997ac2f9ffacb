// The `clone` section: a git clone through the listener and the broker, against a direct one.
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtempSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { CLI_BUNDLE, WORKER_BUNDLE } from "../scripts/bundle.ts";
import { BROKER_PRESETS } from "../src/protocol/broker/presets.ts";
import { GIT_ENV, type GitServer, gitOk, startGitServer } from "./kit.js";
import { alternate, latency, ratio, report, spread, type Work } from "./measure.ts";
import { cleanups, FIRST_AGENT_SCOPE, onNode, onSqld, onWorkerd, ownerAt, SMALL, seed } from "./rig.ts";

export const TIMED_MB = 50;
export const LARGE_MB = 400;
const PASSWORD = "the-git-server-password";

/** Random bytes do not compress, so the pack has this size too. */
export async function addRepository(server: GitServer, megabytes: number): Promise<void> {
  const files = Array.from({ length: megabytes }, (_, i) => [`file-${i}`, randomBytes(1_000_000)]);
  const bare = await server.addRepository(`${megabytes}.git`, Object.fromEntries(files));
  // Otherwise the server would build a pack for every clone, and that time would flatter the ratio.
  await gitOk(bare, ["repack", "-a", "-d", "--window=0"]);
}

export async function gitClone(folder: string): Promise<void> {
  const server = await startGitServer({ password: PASSWORD });
  cleanups.push(server.stop);
  for (const megabytes of [TIMED_MB, LARGE_MB]) await addRepository(server, megabytes);

  const seeded = await seed(folder, SMALL);
  const node = await onNode(seeded);
  await ownerAt(seeded, node.url).signed("POST", "/api/entries", {
    name: "Git",
    scopes: FIRST_AGENT_SCOPE,
    fields: { key: PASSWORD },
    broker: { ...BROKER_PRESETS.git?.settings, preset: "git", base_url: server.url, field: "key" },
  });
  const workerEnv = { ...seeded.env, LIBSQL_URL: await onSqld(seeded) };

  async function onWorker(): Promise<typeof node> {
    const { proxiedUrl, peakMb } = await onWorkerd(WORKER_BUNDLE, workerEnv);
    return { url: proxiedUrl, peakMb };
  }

  /** Runs a program in an empty folder, and returns its output. */
  async function run(program: string, args: string[], env: NodeJS.ProcessEnv = {}): Promise<string> {
    const options = { cwd: mkdtempSync(join(folder, "clone-")), env: { ...GIT_ENV, ...env } };
    const { stdout } = await promisify(execFile)(program, args, options);
    return stdout;
  }

  function brokered(vaultUrl: string, command: string[]): Promise<string> {
    const env = { COVAULT_URL: vaultUrl, COVAULT_TOKEN: seeded.tokens[0] };
    return run(resolve(CLI_BUNDLE), ["run", "--broker", "Git", "--", ...command], env);
  }

  const clone = ["clone", "--quiet", `${server.url}/${TIMED_MB}.git`];
  const login = `http.extraHeader=Authorization: Basic ${btoa(`x-access-token:${PASSWORD}`)}`;
  const once = (work: Work["run"]): Work => ({ connections: 1, count: 1, run: work });
  const worker = await onWorker();
  const { direct, ...hosts } = await alternate({
    direct: once(() => run("git", ["-c", login, ...clone])),
    Node: once(() => brokered(node.url, ["git", ...clone])),
    Worker: once(() => brokered(worker.url, ["git", ...clone])),
  });
  report(`A direct clone of ${TIMED_MB} MB`, 1, spread(direct));
  for (const [host, rounds] of Object.entries(hosts)) {
    report(`${host}: a brokered clone, to a direct one`, ratio(rounds, direct, latency), spread(rounds));
  }

  // A peak never falls, so each size gets a fresh host. The shell's parent is the listener.
  for (const [name, start] of Object.entries({ Node: () => onNode(seeded), Worker: onWorker })) {
    for (const megabytes of [TIMED_MB, LARGE_MB]) {
      const host = await start();
      const script = `git clone --quiet ${server.url}/${megabytes}.git copy && rm -rf copy && grep VmHWM /proc/$PPID/status`;
      const listenerKb = /\d+/.exec(await brokered(host.url, ["sh", "-c", script]));
      const detail = `the listener's ${Math.round(Number(listenerKb) / 1024)}`;
      report(`${name}: peak memory in MB, over a clone of ${megabytes} MB`, Math.round(host.peakMb()), detail);
    }
  }
}
