// Seeded properties of the small parsers.
import { expect, test } from "vitest";
import { formatReference, parseReference, referenceTo } from "../../src/protocol/references.ts";
import { joinScopes, splitScopes } from "../../src/protocol/scopes.ts";
import { parseTotpSeed, totpCode, UnreadableSeed } from "../../src/protocol/totp.ts";
import { ScopeList } from "../../src/protocol/wire/common.ts";
import { seeded } from "../support/random.ts";

const random = seeded(2026);
const cases = (make) => Array.from({ length: 300 }, make);

test("any name survives a reference, which is one word in a shell; any other text parses or is undefined", () => {
  const text = () => random.text("a1 /%#?'\"$é💥\n", 1 + random.below(6));
  for (const [name, field] of cases(() => [text(), text()])) {
    const reference = referenceTo({ id: 7, name }, field);
    expect([parseReference(reference), /^[\w:/%.~-]+$/.test(reference)]).toEqual([
      { entry: /^\d+$/.test(name) ? 7 : name, field },
      true,
    ]);
    const parsed = parseReference(`cvt://${name}${field}`);
    if (parsed) expect(parseReference(formatReference(parsed))).toEqual(parsed);
  }
});

test("a scope list is taken exactly when each part is four hex digits, and loses only repeats", () => {
  for (const text of cases(() =>
    Array.from({ length: random.below(4) }, () => random.pick(["00af", "0001", random.text("0fF g\n,", 4), ""])).join(),
  )) {
    const valid = splitScopes(text).every(
      (part) => part.length === 4 && [...part].every((char) => "0123456789abcdef".includes(char)),
    );
    expect(ScopeList.safeParse(text).data).toBe(valid ? joinScopes(text.split(",")) : undefined);
  }
});

test("a seed gives one code however it is pasted, and other text is refused without being quoted", () => {
  for (const seed of cases(() => random.text("ABCDEFGHIJKLMNOPQRSTUVWXYZ234567", 16 + random.below(17)))) {
    const pasted = [...seed].map((char) => random.pick([char, char.toLowerCase(), `${char} `, `${char}-`])).join("");
    const codes = [seed, `${pasted}==`, `otpauth://totp/a%b?secret=${encodeURIComponent(`${pasted}=`)}`].map(
      (text) => totpCode(parseTotpSeed(text), 1_700_000_000).code,
    );
    expect(new Set(codes).size).toBe(1);
    const noisy = `otpauth://totp/?secret=${seed}${random.text("&=%digits019?#", random.below(12))}`;
    try {
      expect(totpCode(parseTotpSeed(noisy), 0).code).toMatch(/^\d+$/);
    } catch (error) {
      expect([error instanceof UnreadableSeed, error.message.includes(seed)]).toEqual([true, false]);
    }
  }
});
