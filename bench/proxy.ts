// The `proxy` section: a call and a git clone through `run --proxy`, against the listener and a direct connection.
import { execFile } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { CLI_BUNDLE } from "../scripts/bundle.ts";
import { addRepository, LARGE_MB, TIMED_MB } from "./clone.ts";
import { GIT_ENV, makeCertificates, startGitServer } from "./kit.js";
import { alternate, latency, median, type Round, ratio, report, spread, type Work } from "./measure.ts";
import { cleanups, FIRST_AGENT_SCOPE, onNode, ownerAt, SMALL, seed } from "./rig.ts";

const PASSWORD = "the-git-server-password";
const CALLS = 300;

const WAYS = { direct: [], listener: ["--broker", "Git"], proxy: ["--proxy", "--broker", "Git"] };
type Way = keyof typeof WAYS;

export async function throughProxy(folder: string): Promise<void> {
  const { root, ...tls } = makeCertificates(folder, []);
  const server = await startGitServer({ password: PASSWORD, tls, otherwise: (_, response) => response.end("{}") });
  cleanups.push(server.stop);
  for (const megabytes of [TIMED_MB, LARGE_MB]) await addRepository(server, megabytes);

  const roots = { NODE_EXTRA_CA_CERTS: root, CURL_CA_BUNDLE: root, GIT_SSL_CAINFO: root };
  const seeded = await seed(folder, SMALL);
  const vault = await onNode({ ...seeded, env: { ...seeded.env, ...roots } });
  const broker = {
    preset: "git",
    base_url: server.url,
    field: "key",
    auth: "basic",
    username: "x-access-token",
    git: {},
  };
  const entry = { name: "Git", scopes: FIRST_AGENT_SCOPE, fields: { key: PASSWORD }, broker };
  await ownerAt(seeded, vault.url).signed("POST", "/api/entries", entry);

  /** Runs a script in an empty folder, and returns its output. */
  async function shell(way: Way, script: string): Promise<string> {
    const references = way === "listener" && { API: "cvt+broker://Git/url", KEY: "cvt+broker://Git/key" };
    const login = { COVAULT_URL: vault.url, COVAULT_TOKEN: seeded.tokens[0] };
    const env = { ...GIT_ENV, ...roots, ...login, API: server.url, ...references };
    const start = way === "direct" ? [] : [resolve(CLI_BUNDLE), "run", ...WAYS[way], "--"];
    const [program = "", ...args] = [...start, "sh", "-ec", script];
    const { stdout } = await promisify(execFile)(program, args, { cwd: mkdtempSync(join(folder, "run-")), env });
    return stdout;
  }

  /** `timeOf` returns the milliseconds to count, if they are not those of the whole run. */
  async function compare(
    what: string,
    scriptFor: (way: Way) => string,
    timeOf?: (output: string) => number,
  ): Promise<void> {
    const inside: Record<Way, Round[]> = { direct: [], listener: [], proxy: [] };
    const work = (way: Way): Work => ({
      connections: 1,
      count: 1,
      async run() {
        const output = await shell(way, scriptFor(way));
        if (timeOf) inside[way].push({ latencies: [timeOf(output)], perSecond: 1000 / timeOf(output) });
      },
    });
    const whole = await alternate({ direct: work("direct"), listener: work("listener"), proxy: work("proxy") });
    // The first round only warms up.
    const roundsOf = (way: Way): Round[] => (timeOf ? inside[way].slice(1) : whole[way]);
    for (const other of ["listener", "direct"] as const) {
      const detail = `${spread(roundsOf("proxy"))}, against ${spread(roundsOf(other))}`;
      report(`${what}: proxy to ${other}`, ratio(roundsOf("proxy"), roundsOf(other), latency), detail);
    }
  }

  const calls = `curl -fsS -o /dev/null -w '%{time_total}\\n' -H "Authorization: Bearer $KEY" "$API/item?n=[1-${CALLS}]"`;
  await compare(
    "A call",
    () => calls,
    (output) => median(output.trim().split("\n").map(Number)) * 1000,
  );

  function clone(way: Way, megabytes = TIMED_MB): string {
    const login = `-c "http.extraHeader=Authorization: Basic ${btoa(`x-access-token:${PASSWORD}`)}"`;
    return `git ${way === "direct" ? login : ""} clone --quiet ${server.url}/${megabytes}.git copy`;
  }
  const timedClone = (way: Way): string => `start=$(date +%s%N); ${clone(way)}; echo $(($(date +%s%N) - start))`;
  await compare(`A clone of ${TIMED_MB} MB`, timedClone, (output) => Number(output) / 1e6);
  await compare("That clone with start-up", clone);
  await compare("Start-up alone", () => "true");

  // The shell's parent is `covault run`.
  for (const way of ["listener", "proxy"] as const) {
    for (const megabytes of [TIMED_MB, LARGE_MB]) {
      const peak = await shell(way, `${clone(way, megabytes)}; rm -rf copy; grep VmHWM /proc/$PPID/status`);
      report(
        `The ${way}'s peak memory in MB, over a clone of ${megabytes} MB`,
        Math.round(Number(/\d+/.exec(peak)) / 1024),
      );
    }
  }
}
