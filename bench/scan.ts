// The `scan` section: the time, memory and digests that `covault scan` takes over large transcripts.
import { spawn } from "node:child_process";
import { generateKeyPairSync, randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { CLI_BUNDLE } from "../scripts/bundle.ts";
import { LIMITS } from "../src/protocol/limits.ts";
import { scopeOf } from "../src/protocol/scopes.ts";
import { report } from "./measure.ts";
import { onNode, ownerAt, seed } from "./rig.ts";
import { between, pick, several, transcriptWriter } from "./transcripts.ts";

const SMALL_MB = 50;
const LARGE_MB = 200;
const FILE_MB = 10;
const ENTRIES = 1000;
const ALPHANUMERIC = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
/** Makes the command say its peak resident size as it ends. */
const PRINT_PEAK = `data:text/javascript,process.on("exit", () => console.error("peak", process.resourceUsage().maxRSS))`;

const randomText = (length: number, alphabet = ALPHANUMERIC): string => several(length, () => pick(alphabet)).join("");

const KINDS_OF_VALUE = [
  () => `mk_live_${randomText(pick([24, 32, 99]))}`,
  () => `tok_${randomText(36)}`,
  () => `key-${randomText(pick([48, 95, 156]), `${ALPHANUMERIC}-_`)}`,
  () => randomBytes(pick([16, 20, 32])).toString("hex"),
  () => randomBytes(pick([30, 32, 64])).toString("base64"),
  () => randomText(pick([20, 24, 32]), `${ALPHANUMERIC}!@#$%^&*`),
  () => `postgres://app:${randomText(20)}@db${between(1, 99)}.example.com/shop`,
  () => randomUUID(),
];

function storedValues(): string[] {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const pem = privateKey.export({ type: "pkcs8", format: "pem" }).toString();
  const first = ["walnut lantern gravel orbit mint", pem, ...KINDS_OF_VALUE.map((make) => make())];
  return [...first, ...several(ENTRIES - first.length, () => pick(KINDS_OF_VALUE)())];
}

/** Each file ends with one leak. */
function writeTranscripts(folder: string, values: readonly string[]): string[] {
  mkdirSync(folder);
  const nextLine = transcriptWriter();
  return Array.from({ length: LARGE_MB / FILE_MB }, (_, i) => {
    let lines = "";
    while (lines.length < FILE_MB * 1e6) lines += nextLine();
    const path = join(folder, `${i}.jsonl`);
    writeFileSync(path, lines + nextLine(`$ cat .env\nSECRET=${values[i % 10]}\n`));
    return path;
  });
}

async function measureScan(files: readonly string[], env: NodeJS.ProcessEnv) {
  const start = performance.now();
  const child = spawn(process.execPath, ["--import", PRINT_PEAK, CLI_BUNDLE, "scan", "--json", ...files], { env });
  const [stdout, stderr] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "close")]);
  if (stderr.includes("incomplete") || JSON.parse(stdout).length !== files.length) {
    throw new Error(`The scan did not find each leak:\n${stderr}`);
  }
  return {
    seconds: (performance.now() - start) / 1000,
    peakMb: Number(/peak (\d+)/.exec(stderr)?.[1]) / 1024,
    digests: Number(/(\d+) digests/.exec(stderr)?.[1]),
    narrowed: /\d+ of the \d+ shapes/.exec(stderr)?.[0] ?? "no shape",
  };
}

export async function scanTranscripts(folder: string): Promise<void> {
  const seeded = await seed(join(folder, "vault"), { entries: 0, agents: 3, records: 0 });
  const { url } = await onNode(seeded);
  // Each size is scanned by an agent of its own, since the allowance of digests is for one agent.
  const [, smallToken, largeToken] = seeded.tokens;
  const scopes = `${scopeOf(3)},${scopeOf(4)}`;
  const values = storedValues();
  const entries = values.map((key, i) => ({ name: `Service ${i}`, scopes, fields: { key } }));
  await ownerAt(seeded, url).signed("POST", "/api/import", { entries });

  const files = writeTranscripts(join(folder, "transcripts"), values);
  const small = await measureScan(files.slice(0, SMALL_MB / FILE_MB), { COVAULT_URL: url, COVAULT_TOKEN: smallToken });
  const large = await measureScan(files, { COVAULT_URL: url, COVAULT_TOKEN: largeToken });

  const times = `${large.seconds.toFixed(1)} s and ${small.seconds.toFixed(1)} s`;
  report(`The time to scan ${LARGE_MB} MB, to that for ${SMALL_MB} MB`, large.seconds / small.seconds, times);
  for (const [megabytes, { peakMb, digests, narrowed }] of [[SMALL_MB, small] as const, [LARGE_MB, large] as const]) {
    report(`Peak memory in MB, over ${megabytes} MB`, Math.round(peakMb));
    const share = digests / LIMITS.scanDigestsPerHour;
    report(`Digests for ${megabytes} MB, to an hour's allowance`, share, `${digests}, with ${narrowed} narrowed`);
  }
}
