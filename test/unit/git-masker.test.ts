import { expect, test } from "vitest";
import { Patterns } from "../../src/protocol/mask/masker.ts";
import { GitMasker } from "../../src/vault/broker/git-masker.ts";

const SECRET = "the-real-secret";
const line = (text) => (text.length + 4).toString(16).padStart(4, "0") + text;

function masked(dataBand, text, chunkSize) {
  const masker = new GitMasker(new Patterns([SECRET]), dataBand);
  const bytes = Buffer.from(text);
  const output = [];
  for (let at = 0; at < bytes.length; at += chunkSize) output.push(masker.push(bytes.subarray(at, at + chunkSize)));
  return Buffer.concat([...output, masker.end()]).toString();
}

test.each([
  ["a line of text", "none", `${line(`ERR ${SECRET}`)}0000`, `${line("ERR [masked]")}0000`],
  ["pack data", "pack", `${line(`\x01${SECRET}`)}0000`, `${line(`\x01${SECRET}`)}0000`],
  ["a bare pack", "pack", `${line("NAK\n")}PACK${SECRET}`, `${line("NAK\n")}PACK${SECRET}`],
  ["a split message", "pack", `${line("\x02the-real")}${line("\x02-secret!")}0000`, `${line("\x02[masked]!")}0000`],
  ["a report", "report", line(`\x01${line(`ng x ${SECRET}`)}0000`), line(`\x01${line("ng x [masked]")}0000`)],
  ["text that is not git's", "pack", `<html>${SECRET}`, "<html>[masked]"],
  ["a line that is cut short", "none", `00ff${SECRET}`, "00ff[masked]"],
])("%s comes out right, however it is cut into chunks", (_, dataBand, answer, expected) => {
  for (let size = 1; size <= answer.length; size++) expect(masked(dataBand, answer, size)).toBe(expected);
});
