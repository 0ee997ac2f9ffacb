import { expect, test } from "vitest";
import { readConfig } from "../../src/vault/core/config.ts";
import { newRootKey } from "../support/hosts.ts";

function nameFrom(COVAULT_NAME) {
  return readConfig({ COVAULT_ROOT_KEY: newRootKey(), COVAULT_ORIGIN: "http://localhost", COVAULT_NAME }).name;
}

test("COVAULT_NAME is trimmed, and an empty one is no name", () => {
  expect([" Café Acme ", "x".repeat(60), " "].map(nameFrom)).toEqual(["Café Acme", "x".repeat(60), undefined]);
});

test.each(["x".repeat(61), "Acme\nDental", "Acme\x1b[2J"])("COVAULT_NAME=%j is refused by name", (name) => {
  expect(() => nameFrom(name)).toThrow("COVAULT_NAME must be one line of at most 60 characters.");
});
