import { expect, test } from "vitest";
import { parseDotenv, variablesOf } from "../../src/importers/dotenv.ts";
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
  ["A=plum#42", { A: "plum#42", warnings: [expect.stringMatching(/^A: the # is kept/)] }],
  ["B=plum # remark", { B: "plum" }],
  ["C=$2y$12$abc", { C: "$2y$12$abc" }],
  ["export D='2 2'", { D: "2 2" }],
  ['MODE="live" # was "trial"', { MODE: "live" }],
  ['ZONE= "north"', { ZONE: "north" }],
  ["P='D:\\new\\vault'", { P: "D:\\new\\vault" }],
  [`K="${PEM}"\nL=1`, { K: PEM, L: "1" }],
  [`K="${PEM}"\nL=1\n`.replaceAll("\n", "\r\n"), { K: PEM, L: "1" }],
  ['N="a\\nb"\nE=\nF= # none\nexport=1', { N: "a\nb", E: "", F: "", export: "1" }],
  ["A=1\nA=2", { A: "2", warnings: [expect.stringContaining("more than once")] }],
])("%j", (text, expected) => {
  expect(read(text)).toEqual(expected);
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
