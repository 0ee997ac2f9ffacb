import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { BinaryFile } from "../../src/cli/scan/blocks.ts";
import { Scanner } from "../../src/cli/scan/scanner.ts";
import { digestInput, shapeOf, soughtText } from "../../src/protocol/scan.ts";

const VALUES = {
  key: "mk_4fT9xQ27bLp0Zr55Hw1c",
  phrase: "pear tree by the old mill",
  marks: '"a\\n\\b" & c%41/d\'e+f=ghi\\',
  foreign: "пароль-größe-🔑-密码-0123456",
  pem: "-----BEGIN KEY-----\nMIIBOgIBAAJBAKj34\nGkxFhD90vcNLYLInFE\n-----END KEY-----",
};

/** A scanner whose vault holds these values. `sent` gathers every digest that the vault gets. */
function scannerFor(values, tuning) {
  const sent = [];
  async function scanMatches({ digest_salt, digests }) {
    const given = digests.match(/.{16}/g);
    sent.push(...given);
    const matches = Object.entries(values).map(([field, value]) => {
      const hash = createHash("sha256").update(digestInput(digest_salt, soughtText(value)));
      return { digest: hash.digest("hex").slice(0, 16), entry_id: 1, entry_name: "Entry", field };
    });
    return { matches: matches.filter(({ digest }) => given.includes(digest)) };
  }
  const scanner = new Scanner({ scanMatches }, Object.values(values).map(shapeOf), tuning);

  /** Returns "LINE FIELD" for each finding in one more file. */
  let file = 0;
  async function find(content, chunkBytes = 65536) {
    const name = String(++file);
    await scanner.scan(name, chunksOf(Buffer.from(content), chunkBytes));
    await scanner.flush();
    const findings = scanner.findings().filter((finding) => finding.file === name);
    return findings.map(({ line, field }) => `${line} ${field}`);
  }
  return { find, sent, scanner };
}

async function* chunksOf(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

const asciiJson = (text) =>
  JSON.stringify(text).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);

const FORMS = {
  "as it is": (value) => `x=${value};`,
  "with CRLF": (value) => value.replaceAll("\n", "\r\n"),
  "in JSON, after an escaped line feed": (value) => JSON.stringify({ out: `first\n${value}\nlast` }),
  "in JSON, with CRLF": (value) => JSON.stringify(value.replaceAll("\n", "\r\n")),
  "in JSON inside JSON": (value) => JSON.stringify({ out: asciiJson(`\t${value}`).replaceAll("/", "\\/") }),
  "in a URL inside JSON": (value) => JSON.stringify(`get\nhttps://example.com/?k=${encodeURIComponent(value)}&x`),
};

test.each(Object.entries(FORMS))("finds each value %s, on the file's line", async (_, write) => {
  const { find } = scannerFor(VALUES);
  for (const [field, value] of Object.entries(VALUES)) {
    expect(await find(`"one\\n\\n"\r\n\n${write(value)}\nend`)).toEqual([`3 ${field}`]);
  }
});

test.each([
  ["key", `token\x1b[1;32m${VALUES.key}\x1b[0mok`],
  ["key", JSON.stringify(`\x1b[32m${VALUES.key}\x1b[0m`)],
  ["key", `\\033[32m${VALUES.key}`],
  ["key", `\x1b[01;31m\x1b[Kmk_\x1b[m\x1b[K${VALUES.key.slice(3)}`],
  ["password", "<password>it&apos;s&amp;$4fT9xQ27bLp0Zr55</password>"],
  ["password", "export P='it'\\''s&$4fT9xQ27bLp0Zr55'"],
  ["password", `export P="it's&\\$4fT9xQ27bLp0Zr55"`],
  ["password", "password: 'it''s&$4fT9xQ27bLp0Zr55'"],
  ["password", "- P=it's&$$4fT9xQ27bLp0Zr55"],
])("finds the %s in the log or config %j", async (field, line) => {
  const { find } = scannerFor({ key: VALUES.key, password: "it's&$4fT9xQ27bLp0Zr55" });
  expect(await find(`first\n${line}\n`)).toEqual([`2 ${field}`]);
});

test.each(["foreign", "marks", "pem"])("finds the %s value once, wherever blocks and chunks are cut", async (field) => {
  const { find, scanner } = scannerFor({ [field]: VALUES[field] }, { blockChars: 150 });
  const written = JSON.stringify(asciiJson(VALUES[field]));
  // The file is longer than a block and its overlap, and the value moves across the end of the first block.
  for (let before = 0; before < 1200; before += 7) {
    const content = `${"é\n".repeat(before >> 1)}${" ".repeat(before % 2)}${written}${" ".repeat(1200)}`;
    expect(await find(content, 61)).toEqual([`${(before >> 1) + 1} ${field}`]);
  }
  expect(scanner.narrowedShapes).toBe(0);
});

test("a value must be whole, and the cut between two blocks is no boundary", async () => {
  const { key } = VALUES;
  const { find } = scannerFor({ key }, { blockChars: 1 });
  expect(await find(key)).toEqual(["1 key"]);
  const gap = " ".repeat(400);
  expect(await find(`${gap}a${key} ${key}0 ${key.slice(0, -1)}${gap}`)).toEqual([]);
  expect(await find(`${gap}_${key}_${gap}`)).toEqual(["1 key"]);
});

test("reports every line and every field of a value, and sends each digest once", async () => {
  const { key } = VALUES;
  const { find, sent } = scannerFor({ key, copy: key });
  const other = key.toUpperCase();
  expect(await find(`${key} ${key}\n${other}\n${key}`)).toEqual(["1 key", "1 copy", "3 key", "3 copy"]);
  expect(await find(`${other}\n${key}`)).toEqual(["2 key", "2 copy"]);
  expect(sent).toHaveLength(2);
});

test("reads UTF-16 in either order, and refuses a binary file", async () => {
  const { find } = scannerFor(VALUES);
  const utf16 = () => Buffer.from(`\ufeffone\r\n${VALUES.foreign}`, "utf16le");
  expect(await find(utf16())).toEqual(["2 foreign"]);
  expect(await find(utf16().swap16())).toEqual(["2 foreign"]);
  await expect(find(`\0${VALUES.key}`)).rejects.toThrow(BinaryFile);
});

test("a shape that is too common is then found only where it is set off, and the others as before", async () => {
  const { key, phrase } = VALUES;
  const { find, scanner } = scannerFor({ key, phrase }, { generousDigests: 20 });
  const inProse = `we said ${phrase} and x_${key}_y`;
  expect(await find(inProse)).toEqual(["1 phrase", "1 key"]);

  await find(Array.from({ length: 30 }, (_, i) => `pear tree by the old ${1000 + i}`).join("\n"));
  expect(scanner.narrowedShapes).toBe(1);
  expect(await find(inProse)).toEqual(["1 key"]);
  const setOff = [
    `P=${phrase}`,
    `p: ${phrase}`,
    `--pass '${phrase}' -v`,
    JSON.stringify(`a\n${phrase}\nb`),
    `  ${phrase}`,
  ];
  expect(await find(setOff.join("\n"))).toEqual(setOff.map((_, i) => `${i + 1} phrase`));
});
