import { expect, test } from "vitest";
import { EARLIER_PRESETS } from "../../src/protocol/broker/earlier-presets.ts";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { problemWithAskRules } from "../../src/protocol/broker/rule-checks.ts";
import { matchContent, rulesOnRoute } from "../../src/vault/broker/ask-rules.ts";
import { checkRequest } from "../../src/vault/broker/check.ts";
import { possibleMethods } from "../../src/vault/broker/methods.ts";
import { TokenGuard } from "../../src/vault/broker/token-guard.ts";

function asks(rules, call, body = "", headers = { "Content-Type": "application/json; charset=utf-8" }) {
  const [, method, path, search] = /^(\w+) ([^?]*)(.*)$/.exec(call);
  const bytes = Buffer.from(typeof body === "string" ? body : JSON.stringify(body));
  const content = { method, search, headers: new Headers(headers), body: bytes };
  const onRoute = rulesOnRoute({ ask: rules, base_url: "https://example.com" }, possibleMethods(content), path);
  return matchContent(onRoute, content).rules.length > 0;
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
  expect(asks(MERGE, "POST /pulls/1/merge", "a=1&%5Fmethod=PUT", {})).toBe(true);
});

test("JSON that cannot be read may be any method, even if its type says that it is a form too", () => {
  const type = { "Content-Type": "application/json; x-www-form-urlencoded" };
  expect(asks(MERGE, "POST /pulls/1/merge", '{"_method": "PUT", "a": 1, "a": 2}', type)).toBe(true);
  expect(asks(MERGE, "POST /pulls/1/merge", '{"a": {"_method": "PUT"}}', type)).toBe(false);
});

const BASE_URL = "https://example.com/api/v1";
const isOnRoute = (rule, path) => rulesOnRoute({ ask: [rule], base_url: BASE_URL }, ["POST"], path).length > 0;

test.each([
  ["/databases/prod-*", "/databases/prod-eu/backups", "/databases/test-eu"],
  ["/databases/*-prod", "/databases/eu-prod", "/databases/eu-production"],
  ["/admin/**", "/admin/a/b", "/administer"],
  ["/admin/**", "/admin", "/"],
  ["/**/delete", "/a/b/delete", "/a/b/deleted"],
  ["/users/{id}", "/users/7", "/users"],
  ["/users/:id/keys", "/users/7/keys", "/users/7/name"],
  ["/users/<id>", "/users/7", "/groups/7"],
  ["/users/:user-id/keys", "/users/7/keys", "/users/7/name"],
  ["/users/$USER_ID/keys", "/users/7/keys", "/users/7/name"],
  ["/users/%s/keys", "/users/7/keys", "/users/7/name"],
  ["/$batch", "/$batch", "/users"],
  ["/users/7", "/users/007", "/users/70"],
  ["/users/{{id}}.json", "/users/7.json", "/users.json"],
  ["/users/*.json", "/users/7", "/users"],
  ["/users/:id(.:format)", "/users/7", "/users"],
  ["/Accounts/{Sid}/Messages.json", "/Accounts/AC1/Messages.xml", "/Accounts/AC1/Calls.json"],
  ["/acme/site.git", "/acme/site/git-receive-pack", "/acme/site2/git-receive-pack"],
  ["/files/.git", "/files/.git/config", "/files/a"],
  ["/v1/refunds", "/refunds", "/charges"],
  ["/api/v1/refunds", "/refunds/7", "/charges"],
  ["/refunds", "/v2/refunds", "/x/refunds"],
  ["/instances/prod", "/instances/prod:reset", "/instances/production"],
  ["/instances/prod", "/instances/prod%3Areset", "/instances/test:prod"],
  ["/instances/*:reset", "/instances/prod:reset", "/instances/prod:start"],
  ["/prod", "/test,prod/_delete", "/test,prod2"],
  ["/Users", "/users('7')", "/usersx"],
  // A new rule may not be written in these ways, but a stored one may have been.
  ["/admin/.*", "/admin/a", "/other/a"],
  ["/users/\\d+/keys$", "/users/7/keys", "/users/7/name"],
  ["/a,/b,", "/b", "/c"],
])("the path %s matches %s, and not %s", (pattern, matching, other) => {
  expect([matching, other].map((path) => isOnRoute({ paths: [pattern] }, path))).toEqual([true, false]);
});

test.each([
  [{ except_paths: ["/users/{id}/notes/**"] }, "/users/7/notes/1", "/users/7%2Fkeys/notes"],
  [{ except_paths: ["/api/v1/notes"] }, "/notes", "/Notes"],
  [{ except_routes: ["/projects/%*/issues"] }, "/projects/a%2Fb/issues", "/projects/a/b/issues"],
  [{ except_routes: ["/users/*"] }, "/users/7", "/users/7/keys"],
  [{ except_routes: ["/users/*"] }, "/users/7/", "/users/7:delete"],
  [{ except_routes: ["/models/*:count"] }, "/models/one-1.5:count", "/models/one:tune:count"],
])("%j lets %s pass, and not %s", (rule, passing, other) => {
  expect([passing, other].map((path) => isOnRoute(rule, path))).toEqual([false, true]);
});

test("a rule holds at a further host, with or without the base URL's path", async () => {
  const broker = { base_url: "https://a.example/client/v4", hosts: ["b.example"], ask: [{ paths: ["/zones"] }] };
  const request = new Request("https://vault.example", { headers: { "X-Covault-Host": "b.example" } });
  const asked = [];
  const checks = { guard: new TokenGuard("cvt_madeUpToken"), ask: async ({ shown }) => asked.push(shown.url) };
  for (const path of ["/zones/1", "/client/v4/zones/1", "/client/v4/user"]) {
    await checkRequest(broker, { path, request, header: "authorization" }, checks);
  }
  expect(asked).toEqual(["https://b.example/zones/1", "https://b.example/client/v4/zones/1"]);
});

test("a call passes by its parameters only if it surely sets no others", () => {
  const rules = [{ except_parameters: ["name", "metadata"] }];
  const form = { "Content-Type": "application/x-www-form-urlencoded" };
  expect(asks(rules, "POST /customers")).toBe(false);
  expect(asks(rules, "POST /customers?name=a", "metadata[source]=a%26source%3Db", form)).toBe(false);
  expect(asks(rules, "POST /customers", { metadata: { source: 1 } })).toBe(false);

  expect(asks(rules, "POST /customers?source=a", "name=a", form)).toBe(true);
  expect(asks(rules, "POST /customers", "name=a;%73ource[a]=b", form)).toBe(true);
  expect(asks(rules, "POST /customers", { name: "&source=a" }, form)).toBe(true);
  expect(asks(rules, "POST /customers", { source: 1 })).toBe(true);
  expect(asks(rules, "POST /customers", [{ name: 1 }])).toBe(true);
  expect(asks(rules, "POST /customers", "name=a", { "Content-Type": "text/plain" })).toBe(true);
});

test.each([
  [{ methods: ["DELETE"] }, "allows only GET, POST"],
  [{ methods: ["post"] }, "cannot match post. Write each method in capitals"],
  [{ paths: ["/users", "/user"] }, "can never match /user,"],
  [{ paths: ["/users/../keys"] }, "dot segment"],
  [{ paths: ["/users/[0-9]+"] }, "write * for any text"],
  [{ paths: ["/users,"] }, "Give each path apart"],
  [{ paths: ["/users/*"], except_paths: ["/users"] }, "covers all of it"],
  [{ except_paths: ["/"] }, "covers all of it"],
  [{ paths: ["/v1/users/{id}", "/**/keys", "/"] }, undefined],
])("the new rule %j has the problem %s", (rule, problem) => {
  const broker = { base_url: BASE_URL, methods: ["GET", "POST"], paths: ["/users"], ask: [rule] };
  expect(problemWithAskRules(broker)).toEqual(problem && expect.stringContaining(problem));
});

test("a narrowed copy of any preset's revision can be saved, and an idle rule of the owner's beside it cannot", () => {
  for (const [name, { settings }] of Object.entries(BROKER_PRESETS)) {
    for (const { ask = [] } of [settings, ...(EARLIER_PRESETS[name] ?? [])]) {
      for (const preset of [name, undefined]) {
        const broker = { base_url: BASE_URL, preset, methods: ["GET"], paths: ["/repos/acme"], ask };
        expect(problemWithAskRules(broker), name).toBeUndefined();
        const withTypo = { ...broker, ask: [...ask, { paths: ["/repo/acme/site"] }] };
        expect(problemWithAskRules(withTypo), name).toContain("can never match /repo/acme/site");
      }
    }
  }
});

test("a fragment is read once, however many operations share it", () => {
  const operations = Array.from({ length: 2000 }, (_, i) => `mutation M${i} { ...F0 }`);
  const fragments = Array.from(
    { length: 2000 },
    (_, i) => `fragment F${i} on Mutation { f${i} ...F${(i + 1) % 2000} }`,
  );
  const body = Buffer.from(JSON.stringify({ query: [...operations, ...fragments].join(" ") }));
  const content = { method: "POST", search: "", headers: new Headers(), body };
  expect(matchContent([{ graphql: "mutation" }], content).mutations).toHaveLength(2000);
});

test("the documents of a batch share one limit on their size", () => {
  const large = { query: `{ ${"a ".repeat(30_000)} }` };
  expect(asks([{ graphql: "mutation" }], "POST /graphql", [large])).toBe(false);
  expect(asks([{ graphql: "mutation" }], "POST /graphql", [large, large])).toBe(true);
});

test("a body with very many parts is not read, and so asks", () => {
  const rules = [{ except_parameters: ["query", "variables"] }, { graphql: "mutation" }];
  const withValues = (count) => ({ query: "{ a }", variables: Array(count).fill({}) });
  for (const rule of rules) {
    expect([10_000, 100_000].map((count) => asks([rule], "POST /", withValues(count)))).toEqual([false, true]);
  }
  const withFields = (count) => asks([rules[0]], "POST /", Array(count).fill("query=1").join("&"), {});
  expect([1000, 1001].map(withFields)).toEqual([false, true]);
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

test("a field is found at any depth, and a request that cannot be read may select it", () => {
  const rules = [{ graphql_fields: ["secret"] }];
  expect(asks(rules, "POST /graphql", { query: '{ secret: title(of: "secret") }' })).toBe(false);
  expect(asks(rules, "POST /graphql", { query: "{ a { ... on B { c: secret } } }" })).toBe(true);
  expect(asks(rules, "GET /graphql?query={...F} fragment F on Query {secret}")).toBe(true);
  expect(asks(rules, "POST /graphql", { documentId: "1" })).toBe(true);
});

test("a slash command is found in any parameter, and a body that cannot be read may have one", () => {
  const rules = [{ slash_command: true }];
  const form = { "Content-Type": "application/x-www-form-urlencoded" };
  expect(asks(rules, "POST /notes", { body: "Then /merge it.\n/usr/bin/env" })).toBe(false);
  expect(asks(rules, "POST /notes", { body: "Done\r\n/Merge" })).toBe(true);
  expect(asks(rules, "POST /notes", "body=a;b[%0A/move+x", form)).toBe(true);
  expect(asks(rules, "POST /notes?body=/close")).toBe(true);
  // Rack reads each of these names as `body`.
  for (const name of ["body", "[body]", "body]"]) {
    const upload = `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n/merge\r\n--b--`;
    expect(asks(rules, "POST /notes", upload, { "Content-Type": "multipart/form-data; boundary=b" }), name).toBe(true);
  }
  expect(asks(rules, "POST /notes", '{"body": "/merge", "body": "a"}')).toBe(true);
});
