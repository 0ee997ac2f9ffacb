import { expect, test } from "vitest";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { matchRules } from "../../src/vault/broker/ask-rules.ts";

function asks(rules, call, body = "", headers = { "Content-Type": "application/json; charset=utf-8" }) {
  const [, method, path, search] = /^(\w+) ([^?]*)(.*)$/.exec(call);
  const bytes = Buffer.from(typeof body === "string" ? body : JSON.stringify(body));
  return matchRules(rules, path, { method, search, headers: new Headers(headers), body: bytes }).rules.length > 0;
}

const MERGE = [{ methods: ["PUT"], paths: ["/pulls/*/merge"] }];

test.each([
  "/pulls/1/merge",
  "/pulls/1/merge/",
  "/PULLS/1/Merge",
  "/pulls/1/%6derge",
  "/pulls/1/%256Derge",
  "/pulls/1%2Fmerge",
  "/pulls/a%2Fb/merge",
  "/pulls;v=1/1/merge;x",
  "/pulls/1/merge.json",
  "/pulls/1/merge%20",
  "/pulls/1/merge%3Fx",
  "/pull%C5%BF/1/merge",
])("no spelling gets PUT %s past a rule", (path) => {
  expect(asks(MERGE, `PUT ${path}`)).toBe(true);
});

test("a rule matches only if each of its keys does", () => {
  const calls = ["GET /pulls/1/merge", "PUT /pulls/1/merged", "PUT /pulls/merge", "PUT /x/pulls/1/merge"];
  expect(calls.filter((call) => asks(MERGE, call))).toEqual([]);
  expect(asks([{ methods: ["GET"] }], "HEAD /")).toBe(true);
  expect(asks(MERGE, "POST /pulls/1/merge", "a=1&%5Fmethod=PUT")).toBe(true);
});

const MUTATION = [{ graphql: "mutation", except_mutations: ["comment"] }];
const BOTH = "query A { a } mutation B { drop }";

test.each([
  [{ query: "{ a }" }],
  [{ query: '# mutation\nquery { mutation(s: "mutation { drop }") }', variables: { query: 1 }, operationName: null }],
  [{ query: BOTH, operationName: "A" }],
  [[{ query: "{ a }" }, { query: "mutation { comment }" }]],
  [{ query: "mutation { drop: comment ...F } fragment F on Mutation { comment ...F }" }],
])("%j passes", (body) => {
  expect(asks(MUTATION, "POST /graphql", body)).toBe(false);
});

test.each([
  [{ query: ",\n\ufeff mutation{drop}" }],
  [{ query: BOTH, operationName: "B" }],
  [{ query: BOTH, operationName: "C" }],
  [{ query: BOTH }],
  [{ query: "query A { a } mutation A { drop }", operationName: "A" }],
  [{ query: "mutation { comment: drop }" }],
  [{ query: "mutation { comment ... on Mutation { drop } }" }],
  [{ query: "mutation { comment ...F } fragment F on Mutation { drop }" }],
  [[{ query: "{ a }" }, { query: "mutation { drop }" }]],
  [{ query: "{ a }", extensions: { persistedQuery: { sha256Hash: "0" } } }],
  [{ query: "{ a }", documentId: "1" }],
  [{ query: "{ a }", Query: "mutation { drop }" }],
  ['{"query": "mutation { drop }", "qu\\u0065ry": "{ a }"}'],
  [{ query: "{ a" }],
  [{ query: "{a".repeat(20_000) }],
  [{ query: ["mutation { drop }"] }],
  ["null"],
  ["[]"],
  [""],
])("case %# of a body asks", (body) => {
  expect(asks(MUTATION, "POST /graphql", body)).toBe(true);
});

test("a mutation is found outside a JSON body too", () => {
  const query = { query: "{ a }" };
  const form = { "Content-Type": "application/x-www-form-urlencoded" };
  expect(asks(MUTATION, "GET /graphql?query={a}")).toBe(false);
  expect(asks(MUTATION, "GET /users?page=2")).toBe(false);
  expect(asks(MUTATION, "POST /graphql", query, form)).toBe(false);
  expect(asks(MUTATION, "POST /graphql", "{ a }", { "Content-Type": "application/graphql" })).toBe(false);

  expect(asks(MUTATION, "GET /graphql?query=mutation{drop}")).toBe(true);
  expect(asks(MUTATION, "GET /graphql?query=mutation{drop}&query={a}")).toBe(true);
  expect(asks(MUTATION, "GET /graphql?doc_id=1")).toBe(true);
  expect(asks(MUTATION, "POST /graphql?query=mutation{drop}", query)).toBe(true);
  expect(asks(MUTATION, "POST /graphql?operationName=B", { query: BOTH, operationName: "A" })).toBe(true);
  expect(asks(MUTATION, "POST /graphql", { ...query, variables: "&query=mutation{drop}&" }, form)).toBe(true);
  expect(asks(MUTATION, "POST /graphql", query, { "Content-Type": "application/json; charset=utf-7" })).toBe(true);
  expect(asks(MUTATION, "POST /graphql", query, { "Content-Encoding": "br" })).toBe(true);
});

test.each([
  ["github", false, "GET /repos/acme/site"],
  ["github", false, "POST /repos/acme/site/pulls"],
  ["github", false, "POST /repos/acme/site/issues/1/comments"],
  ["github", false, "POST /graphql", { query: "mutation { createPullRequest(input: $i) { id } }" }],
  ["github", true, "DELETE /repos/acme/site/issues/comments/1"],
  ["github", true, "PUT /repos/acme/site/pulls/1/merge"],
  ["github", true, "PUT /repositories/7/pulls/1/merge"],
  ["github", true, "PATCH /repos/acme/site"],
  ["github", true, "POST /repos/acme/site/keys"],
  ["github", true, "PUT /repos/acme%2Fsite/contents/issues"],
  ["github", true, "POST /graphql", { query: "mutation { mergePullRequest(input: $i) { id } }" }],
  ["stripe", false, "GET /v1/charges"],
  ["stripe", false, "POST /v1/customers"],
  ["stripe", true, "POST /v1/refunds"],
  ["github", true, "PUT /repos/a/b/pulls/7/merge-async"],
  ["github", true, "PUT /repos/a/b/pulls/7%2Fmerge"],
  ["github", true, "PUT /repos/a/b/pulls/7/update-branch"],
  ["github", true, "POST /repos/a/b/pulls/7/codespaces"],
  ["github", true, "PUT /repos/a/b/pulls/7/reviews/3/dismissals"],
  ["github", false, "PATCH /repos/a/b/pulls/7"],
  ["github", false, "PATCH /repos/a/b/pulls/comments/3"],
  ["github", false, "POST /repos/a/b/pulls/7/comments/3/replies"],
  ["github", false, "POST /repos/a/b/pulls/7/reviews"],
  ["github", false, "POST /repos/a/b/pulls/7/requested_reviewers"],
  ["stripe", true, "POST /v1/payment_intents/pi_1/confirm"],
  ["stripe", true, "POST /v1/customers/cus_1/balance_transactions"],
])("under the preset %s, asking is %s for %s", (preset, expected, call, body) => {
  expect(asks(BROKER_PRESETS[preset].settings.ask, call, body)).toBe(expected);
});
