import { expect, test } from "vitest";
import { mayAdminRead, mayBroker, mayChangeOwnEntry, mayRead } from "../../src/vault/access/rule.ts";

const entry = { scopes: "0002,0003" };

test.each([
  ["a shared scope", { scopes: "0003" }, false, [true, true, true, true]],
  ["all-access", { scopes: "", all_access: true }, false, [true, false, true, true]],
  ["a lease", { scopes: "0004" }, true, [true, true, false, false]],
  ["being an admin", { scopes: "0004", admin: true }, false, [false, false, false, false]],
])("what %s allows", (_, rights, hasLease, expected) => {
  const caller = { all_access: false, ...rights };
  expect([
    mayRead(caller, entry, hasLease),
    mayBroker(caller, entry, hasLease),
    mayAdminRead(caller, entry),
    mayChangeOwnEntry(caller, entry),
  ]).toEqual(expected);
});

test("two empty lists share nothing", () => {
  expect(mayRead({ scopes: "", all_access: false }, { scopes: "" }, false)).toBe(false);
});
