import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { MASK, Masker, maskAll, Patterns } from "../../src/protocol/mask/masker.ts";
import { seeded } from "../support/random.ts";

const masked = (secrets, text) => Buffer.from(maskAll(new Patterns(secrets), Buffer.from(text))).toString();
const ODD = 'p@ss "wörd"/<1>+&?>>';

test.each([
  ["as it is", ODD],
  ["in base64", Buffer.from(ODD).toString("base64")],
  ["in base64url", Buffer.from(ODD).toString("base64url")],
  ["in base64, from echo", Buffer.from(`${ODD}\n`).toString("base64")],
  ["in hex", Buffer.from(ODD).toString("hex")],
  ["URL-encoded", encodeURIComponent(ODD)],
  ["form-encoded", new URLSearchParams({ a: ODD }).toString().slice(2)],
  ["JSON-escaped", JSON.stringify(ODD).slice(1, -1)],
  ["JSON-escaped to ASCII", JSON.stringify(ODD).slice(1, -1).replace("ö", "\\u00f6")],
])("a secret is masked %s", (_, text) => {
  expect(masked([ODD], `[ ${text} ]`)).toBe(`[ ${MASK} ]`);
});

test("base64 is masked at any offset, and when its lines are broken", () => {
  for (const user of ["a:", "ab:", "abc:"]) {
    expect(masked([ODD], Buffer.from(`${user}${ODD}!`).toString("base64"))).toMatch(/^.{2,6}\[masked].{1,5}$/);
  }
  for (let before = 30; before < 58; before++) {
    expect(masked([ODD], execFileSync("base64", { input: "a".repeat(before) + ODD }))).toMatch(
      /^[YWFh]+.?.?\n?.?\[masked].{0,3}\s*.{0,4}\n$/,
    );
  }
  const long = ODD.repeat(9);
  expect(
    masked([long], execFileSync("base64", { input: long }))
      .replaceAll(MASK, "")
      .trim(),
  ).toBe("");
});

test("each line of a secret is masked, and short values are not", () => {
  expect(masked(["first line\r\n  second line\n}"], "second line } first line")).toBe(`${MASK} } ${MASK}`);
  expect(masked(["1", "true", "12345"], "1 true 12345")).toBe("1 true 12345");
});

test("only a possible start of a secret is held back, and a short one not for long", () => {
  const masker = new Masker(new Patterns(["maple-otter-5521"]));
  const text = (bytes) => Buffer.from(bytes).toString();
  expect(text(masker.push(Buffer.from("Password: ")))).toBe("Password: ");
  expect([masker.push(Buffer.from("x ma")), masker.release()].map(text)).toEqual(["x ", "ma"]);
  expect([masker.push(Buffer.from("ple-ot")), masker.release()].map(text)).toEqual(["", ""]);
  expect([masker.push(Buffer.from("ter-5521 maple")), masker.end()].map(text)).toEqual([`${MASK} `, "maple"]);
});

test("however a stream is cut, exactly the bytes inside a secret go", () => {
  const random = seeded(4);
  const word = (length) => Array.from({ length }, () => random.pick(["!", "~", "~"])).join("");
  for (let round = 0; round < 500; round++) {
    const secrets = Array.from({ length: 1 + random.below(3) }, () => word(6 + random.below(4)));
    const text = Array.from({ length: 8 }, () => random.pick([word(random.below(6)), random.pick(secrets), " "])).join(
      "",
    );
    const hidden = (at) =>
      secrets.some((secret) => [...secret].some((_, back) => at >= back && text.startsWith(secret, at - back)));

    const masker = new Masker(new Patterns(secrets));
    const output = [];
    for (let at = 0, size = 0; at < text.length; at += size) {
      size = 1 + random.below(9);
      output.push(masker.push(Buffer.from(text.slice(at, at + size))));
    }
    const result = Buffer.concat([...output, masker.end()]).toString();
    expect(result.replaceAll(MASK, "")).toBe([...text].filter((_, at) => !hidden(at)).join(""));
    expect(result).toBe(masked(secrets, text));
  }
});
