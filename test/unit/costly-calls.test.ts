// What would be slow to read in full is read in a cheaper way, or counts as being in doubt.
import { expect, test } from "vitest";
import { decodeFully } from "../../src/protocol/broker/path-patterns.ts";
import { rulesOnRoute } from "../../src/vault/broker/ask-rules.ts";
import { bodyParameters } from "../../src/vault/broker/parameters.ts";

test("decoding agrees with its definition on every short text, and on a long one", () => {
  const byDefinition = (text) =>
    text.replace(/%(?:25)*([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  let texts = [""];
  for (let i = 0; i < 5; i++)
    texts = texts.flatMap((text) => ["%", "25", "2", "F", "g", "\ud83d"].map((piece) => text + piece));
  texts.push(texts.join(""));
  expect(texts.filter((text) => decodeFully(text) !== byDefinition(text))).toEqual([]);
});

test("a very deep path matches any rule's paths", () => {
  const broker = { base_url: "https://api.example.com", ask: [{ paths: ["/**/keys"] }] };
  const matches = (depth) => rulesOnRoute(broker, ["POST"], "/a".repeat(depth)).length;
  expect([matches(100), matches(101)]).toEqual([0, 1]);
});

test("a form with very many fields is not read", () => {
  const read = (count) => bodyParameters(new Headers(), new TextEncoder().encode(Array(count).fill("a=1").join("&")));
  expect(read(1000)).toHaveLength(1000);
  expect(read(1001)).toBeUndefined();
});
