import { expect, test } from "vitest";
import { parseDotenv, variablesOf } from "../../src/importers/env/dotenv.ts";
import { decodeText, UnreadableFile } from "../../src/importers/text.ts";
import { seeded } from "../support/random.ts";

function read(text, encoding) {
  const parsed = parseDotenv(decodeText(Buffer.from(text, encoding)).text);
  return {
    ...Object.fromEntries(variablesOf(parsed)),
    ...(parsed.warnings.length > 0 && { warnings: parsed.warnings }),
  };
}

const PEM = "-----BEGIN KEY-----\nAAAA\n\nBBBB==\n-----END KEY-----";

test.each([
  ["B=plum # remark", { B: "plum" }],
  ["B=it's # Ann's", { B: "it's" }],
  ["export D='2 2'", { D: "2 2" }],
  ['MODE="live" # was "trial"', { MODE: "live" }],
  ['ZONE= "north"', { ZONE: "north" }],
  ["P='D:\\new\\vault'\nQ='C:\\dir\\' # it's here\nR='$x'", { P: "D:\\new\\vault", Q: "C:\\dir\\", R: "$x" }],
  [`K="${PEM}"\nL=1`, { K: PEM, L: "1" }],
  [`K=${JSON.stringify(PEM)}`, { K: PEM }],
  [`K="${PEM}"\nL=1\n`.replaceAll("\n", "\r\n"), { K: PEM, L: "1" }],
  ["E=\nF= # none\nexport=1", { E: "", F: "", export: "1" }],
  ["set -a\nA=1\nexport A B # pass on\nset +a", { A: "1" }],
  ['J={"a":"b"} # "remark"', { J: '{"a":"b"}' }],
])("tools agree on %j", (text, expected) => {
  expect(read(text)).toEqual(expected);
});

test.each([
  ["plum#42", "plum#42", "the # is kept"],
  ['{"c":"a #fff"} # remark', '{"c":"a #fff"}', "the # is kept"],
  ["$2y$12$abc", "$2y$12$abc", "not expanded"],
  ['"a$(b)"', "a$(b)", "not expanded"],
  ['"a\\nb"', "a\nb", "read as line breaks"],
  ['"CORP\\rita"', "CORP\rita", "DOMAIN"],
  ['"CORP\\tom"', "CORP\\tom", "a backslash is kept"],
  ['"a\\$b"', "a\\$b", "a backslash is kept"],
  ["a\\$b", "a\\$b", "the backslash is kept"],
  ['a"b"c', 'a"b"c', "the quotes are kept"],
  ["'it\\'s'", "it's", "apostrophe"],
  ["'it'\\''s'", "it's", "apostrophe"],
  [`'it'"'"'s'`, "it's", "apostrophe"],
  ["'\\\\host'", "\\\\host", "both backslashes"],
  ["a$$", "a$$", "not expanded"],
  ["1 W=2", "1 W=2", "a shell would stop"],
  ["a;", "a;", "a shell would stop"],
  ["`a`", "a", "backticks"],
  ["1\nV=2", "2", "more than once"],
])("tools differ on V=%s, so the line is named", (written, value, warning) => {
  const line = written.includes("\n") ? 5 : 4;
  const { V, warnings } = read(`K="two\nlines"\n\nV=${written}`);
  expect(V).toBe(value);
  expect(warnings).toEqual([expect.stringMatching(new RegExp(`^V, on line ${line}: .*${warning}`))]);
});

test("a file reads the same in any encoding", () => {
  const expected = { PRICE: "€5 für “x”" };
  expect(read("\ufeffPRICE=€5 für “x”")).toEqual(expected);
  expect(read("\ufeffPRICE=€5 für “x”\r\n", "utf16le")).toEqual(expected);
  expect(read("PRICE=€5 für “x”", "utf16le")).toEqual(expected);
  expect(read("PRICE=\x805 f\xfcr \x93x\x94", "latin1")).toEqual(expected);
});

test.each([
  ["A=1\nhunter2-secret", "Line 2 is not NAME=value"],
  ['A=1\n\nB="hunter2\nC=3', "Line 3 opens a quote that is never closed"],
  ["A='hunter2'x", "Line 1 has text after its closing quote"],
])("%j is refused by its line, and not quoted", (text, message) => {
  expect(() => read(text)).toThrow(message);
  expect(() => read(text)).not.toThrow(/hunter2/);
});

test("any quoted value comes back whole, and any text gives a result or a refusal", () => {
  const random = seeded(8);
  const noise = () => Array.from({ length: random.below(12) }, () => random.pick([..."aB=# \t\n\\\"'`$é"])).join("");
  for (let round = 0; round < 1000; round++) {
    const value = noise();
    const written = value.includes("'") ? `"${value.replace(/["\\]/g, "\\$&")}"` : `'${value}'`;
    expect(read(`X=1\nV=${written} # remark\nY=2`)).toMatchObject({ X: "1", V: value, Y: "2" });
    try {
      read(`A=${noise()}`);
    } catch (error) {
      expect(error).toBeInstanceOf(UnreadableFile);
    }
  }
});
