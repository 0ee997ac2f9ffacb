import { expect, test } from "vitest";
import { ROUTES } from "../../src/http/routes/table.ts";
import { explains } from "../../src/proof/routes.ts";
import { matchSignedRoute, SIGNED_ROUTES } from "../../src/protocol/signed-routes.ts";

test("each row of the table has one handler, and is found again from its own method and path", () => {
  const handled = ROUTES.filter(({ action }) => action in SIGNED_ROUTES);
  expect(handled.map(({ action }) => action).toSorted()).toEqual(Object.keys(SIGNED_ROUTES).toSorted());
  for (const { access, action, method, path } of handled) {
    expect([access, matchSignedRoute(method, path.replace(/:\w+/, "7")).action]).toEqual(["signed", action]);
  }
});

test.each([
  ["DELETE", "/api/entries/7?purge=true", { action: "entry.delete", params: { id: "7" } }],
  ["PUT", "/api/%73copes/%30002", { action: "group.rename", params: { scope: "0002" } }],
  ["POST", "/api/import", { action: "entry.import", params: {} }],
  ["GET", "/api/entries/7", undefined],
  ["PUT", "/api/entries/", undefined],
  ["PUT", "/api/entries/7/", undefined],
  ["PUT", "/api/entries/%zz", undefined],
  ["POST", "/api/requests/7/deny", undefined],
])("%s %s", (method, path, expected) => {
  expect(matchSignedRoute(method, path)).toEqual(expected);
});

test("a request explains only its own events, on the thing that it names", () => {
  const request = { method: "PUT", path: "/api/agents/03" };
  expect([
    explains(request, [{ action: "agent.update", target: "agent:3" }]),
    explains(request, [{ action: "agent.update", target: "agent:4" }]),
    explains(request, [{ action: "agent.delete", target: "agent:3" }]),
  ]).toEqual([true, false, false]);
});
