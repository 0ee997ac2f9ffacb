import { inspect } from "node:util";
import { expect, test } from "vitest";
import { jsonResponse } from "../../src/http/response.ts";
import { disclose } from "../../src/vault/audit/disclosures.ts";
import { Secret } from "../../src/vault/audit/secret.ts";

test("a value that has not been disclosed cannot be put in an answer, a string or a log", () => {
  const value = new Secret("hunter2");
  expect(() => jsonResponse(200, { fields: [{ value }] })).toThrow("without a record");
  expect(() => `${value}`).toThrow("without a record");
  expect(inspect({ value, copy: { ...value } }, { showHidden: true })).not.toContain("hunter2");
});

test("a disclosure opens only the values that it recorded", async () => {
  const fields = ["first", "second"].map((text) => ({ kind: "plain", value: new Secret(text) }));
  const entry = { id: 1, version: 1, fields };
  const disclosed = await disclose({}, [
    { entry, selection: [1], action: "read", how: "seen", recorded: "read:seen:1" },
  ]);
  expect(disclosed.text(fields[1].value)).toBe("second");
  expect(() => disclosed.text(fields[0].value)).toThrow("without a record");
});
