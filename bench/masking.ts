// How the cost of masking a command's output grows with the number of secrets.

import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { Masker, Patterns } from "../src/protocol/mask/masker.ts";
import { report } from "./measure.ts";

const TEXT_BYTES = 64 * 2 ** 20;
const CHUNK_BYTES = 64 * 1024;
const ROUNDS = 3;
const PREFIXES = ["sk-proj-", "ghp_", "", "postgres://app:"];

export async function maskedOutput(): Promise<void> {
  const source = readdirSync("src", { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".ts"));
  const texts = {
    "source code": Buffer.concat(source.map((name) => readFileSync(`src/${name}`))),
    base64: randomBytes(2 ** 20)
      .toString("base64")
      .replace(/.{76}/g, "$&\n"),
    hex: randomBytes(2 ** 20).toString("hex"),
  };
  for (const [name, sample] of Object.entries(texts)) {
    const text = Buffer.alloc(TEXT_BYTES, sample);
    const [few, many] = [secondsToMask(text, 4), secondsToMask(text, 200)];
    const rate = (seconds: number): string => `${Math.round(TEXT_BYTES / 2 ** 20 / seconds)} MiB/s`;
    report(`Masking ${name}, 200 secrets against 4`, many / few, `${rate(many)}, and ${rate(few)}`);
  }
}

/** Returns the least processor time of a few rounds. */
function secondsToMask(text: Buffer, count: number): number {
  const secrets = Array.from(
    { length: count },
    (_, i) => PREFIXES[i % PREFIXES.length] + randomBytes(24).toString("base64url"),
  );
  const times = Array.from({ length: ROUNDS }, () => {
    const before = process.cpuUsage();
    const masker = new Masker(new Patterns(secrets));
    for (let at = 0; at < text.length; at += CHUNK_BYTES) masker.push(text.subarray(at, at + CHUNK_BYTES));
    return process.cpuUsage(before).user / 1e6;
  });
  return Math.min(...times);
}
