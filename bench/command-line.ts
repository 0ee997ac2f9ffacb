// The `cli` section: how long `covault run` takes, against a Node that does nothing.
import { spawn } from "node:child_process";
import { resolve } from "node:path";
import { createInterface } from "node:readline";
import { CLI_BUNDLE, WORKER_BUNDLE } from "../scripts/bundle.ts";
import { alternate, latency, ratio, report, spread, type Work } from "./measure.ts";
import { cleanups, onNode, onSqld, onWorkerd, refsTo, SMALL, seed } from "./rig.ts";

/** A shell starts the commands. A fork of this large process would add the same cost to each, and flatter the ratio. */
function shell(env: NodeJS.ProcessEnv): (command: string) => Work {
  const child = spawn("sh", { env, stdio: ["pipe", "pipe", "inherit"] });
  cleanups.push(() => child.stdin.end());
  const statuses = createInterface(child.stdout)[Symbol.asyncIterator]();
  return (command) => ({
    connections: 1,
    count: 32,
    async run() {
      child.stdin.write(`${command} </dev/null; echo $?\n`);
      const status = await statuses.next();
      if (status.value !== "0") throw new Error(`${command} failed`);
    },
  });
}

export async function commandLine(folder: string): Promise<void> {
  const seeded = await seed(folder, SMALL);
  const worker = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: await onSqld(seeded) });
  const variables = refsTo(20).refs.map((reference, i) => [`SECRET_${i}`, reference]);
  const timed = shell({
    PATH: process.env.PATH,
    COVAULT: resolve(CLI_BUNDLE),
    COVAULT_URL: (await onNode(seeded)).url,
    COVAULT_TOKEN: seeded.tokens[0],
    ...Object.fromEntries(variables),
  });
  const run = '"$COVAULT" run -- true';
  const { idle, ...hosts } = await alternate({
    idle: timed("node -e 0"),
    Node: timed(run),
    Worker: timed(`COVAULT_URL=${worker.proxiedUrl} ${run}`),
  });
  report("`node -e 0`", 1, spread(idle));
  for (const [host, rounds] of Object.entries(hosts)) {
    const what = `${host}: \`covault run -- true\` with 20 references, to \`node -e 0\``;
    report(what, ratio(rounds, idle, latency), spread(rounds));
  }
}
