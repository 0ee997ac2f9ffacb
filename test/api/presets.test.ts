// What each preset lets pass. The entries hold real services' addresses, so calls are only tried, which sends nothing.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const ids = {};

beforeAll(async () => {
  for (const [preset, { settings }] of Object.entries(BROKER_PRESETS)) {
    const broker = { base_url: "https://service.example.com", ...settings, preset, field: "key" };
    const entry = { name: preset, fields: { key: "made-up", username: "ada" }, broker };
    ids[preset] = ok(await vault.signed("POST", "/api/entries", entry)).id;
  }
});

/** `call` is a method, a path and perhaps a body, with spaces between. */
async function outcomeOf(preset, call) {
  const [, method, path, body] = /^(\w+) (\S+) ?(.*)$/s.exec(call);
  return ok(
    await vault.call("POST", `/api/entries/${ids[preset]}/try`, {
      token: vault.owner.token,
      body: { method, path, body },
    }),
  ).outcome;
}

async function passing(preset, calls) {
  const passed = [];
  for (const call of calls) if ((await outcomeOf(preset, call)) === "passes") passed.push(call);
  return passed;
}

const graphql = (query) => `POST /graphql ${JSON.stringify({ query })}`;
const mutations = (names) => names.split(" ").map((name) => graphql(`mutation { ${name}(input: $input) { id } }`));
const GITLAB_PROJECT = "/projects/acme%2Fsite";
const TWILIO_ACCOUNT = "/2010-04-01/Accounts/AC1";

const CASES = {
  github: {
    passes: [
      "GET /repos/acme/site",
      "GET /repos/acme/site/contents/docs/hooks/a%20b.md",
      "GET /repos/acme/site/branches/agent%2Ffix",
      "GET /repositories/7/issues?page=2",
      "POST /repos/acme/site/pulls",
      "POST /repos/acme/site/issues/1/comments",
      "PATCH /repos/a/b/pulls/7",
      "PATCH /repos/a/b/pulls/comments/3",
      "POST /repos/a/b/pulls/7/comments/3/replies",
      "POST /repos/a/b/pulls/7/reviews",
      "POST /repos/a/b/pulls/7/requested_reviewers",
      "DELETE /repos/a/b/pulls/7/requested_reviewers",
      "DELETE /repos/a/b/issues/7/labels/good%20first%20issue",
      ...mutations("createPullRequest closePullRequest reopenPullRequest requestReviewsByLogin resolveReviewThread"),
      ...mutations("replaceActorsForAssignable removeLabelsFromLabelable convertPullRequestToDraft"),
    ],
    asks: [
      "GET /repos/acme/site/secret-scanning/alerts",
      "GET /repos/acme%2Fsite/secret-scanning/alerts",
      "HEAD /repositories/7/secret-scanning/alerts/1",
      "GET /repos/acme/site/hooks",
      "DELETE /repos/acme/site/issues/comments/1",
      "DELETE /repos/acme/site/labels/bug",
      "PUT /repos/acme/site/pulls/1/merge",
      "PUT /repositories/7/pulls/1/merge",
      "PUT /repos/a/b/pulls/7/merge-async",
      "PUT /repos/a/b/pulls/7%2Fmerge",
      "PUT /repos/a/b/pulls/7/update-branch",
      "POST /repos/a/b/pulls/7/codespaces",
      "PUT /repos/a/b/pulls/7/reviews/3/dismissals",
      "PATCH /repos/acme/site",
      "POST /repos/acme/site/keys",
      "POST /repos/acme/site/actions/runners/registration-token",
      "PUT /repos/acme%2Fsite/contents/issues",
      ...mutations("mergePullRequest enablePullRequestAutoMerge createCommitOnBranch deleteIssue"),
    ],
  },
  gitlab: {
    passes: [
      "GET /user",
      `GET ${GITLAB_PROJECT}`,
      `GET ${GITLAB_PROJECT}/repository/files/src%2Fa.ts/raw?ref=main`,
      `GET ${GITLAB_PROJECT}/pipelines/3/jobs`,
      `POST ${GITLAB_PROJECT}/issues {"title": "A bug", "description": "In\\n/usr/bin/env, and/or sh"}`,
      "POST /projects/7/issues?title=A+bug",
      "POST /projects/acme%2Fweb%2Fsite/merge_requests title=Fix&source_branch=agent/fix&target_branch=main",
      `POST ${GITLAB_PROJECT}/merge_requests/1/notes {"body": "Ready to /merge"}`,
      `PUT ${GITLAB_PROJECT}/merge_requests/1 {"state_event": "close"}`,
    ],
    asks: [
      "POST /personal_access_tokens/self/rotate",
      "POST /user/keys",
      `POST ${GITLAB_PROJECT}/repository/commits`,
      `POST ${GITLAB_PROJECT}/access_tokens`,
      `PUT ${GITLAB_PROJECT}/merge_requests/1/merge`,
      `PUT ${GITLAB_PROJECT}/merge_requests/1%2Fmerge`,
      `POST ${GITLAB_PROJECT}/merge_requests/1/approve`,
      `POST ${GITLAB_PROJECT}/merge_requests {"title": "Fix", "auto_merge": true}`,
      `POST ${GITLAB_PROJECT}/merge_requests/1/notes {"body": "Hello", "merge_request_diff_head_sha": "1"}`,
      `POST ${GITLAB_PROJECT}/merge_requests/1/notes {"body": "Done\\n\\/ship"}`,
      `POST ${GITLAB_PROJECT}/merge_requests/1/notes body=/app%0Drove`,
      `POST ${GITLAB_PROJECT}/merge_requests/1/notes?body=%2FMERGE`,
      `PUT ${GITLAB_PROJECT}/issues/1 {"description": "/move other/project"}`,
      ...["variables", "triggers", "runners", "hooks", "pipelines/3/variables", "pipeline_schedules/1"].map(
        (name) => `GET ${GITLAB_PROJECT}/${name}`,
      ),
      "GET /groups/acme",
      "GET /groups/acme/variables",
      "GET /admin/ci/variables",
    ],
  },
  git: { asks: ["GET /api/v1/repos/acme/site/hooks"] },
  npm: {
    passes: [
      "GET /@acme%2fui",
      "GET /ui/-/ui-1.0.0.tgz",
      ...["v8-to-istanbul", "7zip-bin", "api"].map((name) => `GET /${name}/-/${name}-1.0.0-rc.1.tgz`),
      "GET /-/whoami",
      "POST /-/npm/v1/security/advisories/bulk",
    ],
    asks: ["GET /-/npm/v1/tokens", "POST /-/npm/v1/tokens", "POST /-/v1/login"],
    refused: ["PUT /ui"],
  },
  openai: { passes: ["POST /chat/completions"], refused: ["POST /realtime/client_secrets", "POST /chatkit/sessions"] },
  anthropic: { passes: ["POST /v1/messages?beta=true"], refused: ["POST /v1/tunnels/1/reveal_token"] },
  gemini: {
    passes: ["POST /v1/models/gemini-2.5-flash:generateContent", "PATCH /v1beta/cachedContents/1"],
    asks: ["POST /v1beta/models/x:transferOwnership"],
    refused: ["POST /v1alpha/auth_tokens"],
  },
  openrouter: { passes: ["POST /chat/completions"], refused: ["POST /keys"] },
  deepseek: { passes: ["POST /chat/completions"] },
  groq: { passes: ["POST /openai/v1/chat/completions", "POST /openai/v1/batches/1/cancel"] },
  huggingface: {
    passes: [
      "HEAD /gpt2/resolve/main/config.json",
      "GET /datasets/acme/text/resolve/main/a%20b.csv",
      "GET /api/models/acme/model/tree/main",
      "GET /api/models/acme/model/xet-read-token/main",
    ],
    asks: [
      "GET /api/spaces/acme/app/jwt",
      "GET /api/models/gpt2/jwt",
      "GET /api/models/acme/model/xet-write-token/main",
      "GET /api/models/acme/tree/xet-write-token/main",
      "GET /api/settings/webhooks",
    ],
  },
  stripe: {
    passes: ["GET /v1/charges", "POST /v1/customers", "POST /v1/customers/cus_1 email=a%40b.c&metadata[source]=ad"],
    asks: [
      "POST /v1/refunds",
      "POST /v1/payment_intents/pi_1/confirm",
      "POST /v1/customers/cus_1/balance_transactions",
      "POST /v1/customers/cus_1/sources",
      "POST /v1/customers/cus_1 source=tok_visa",
      "POST /v1/customers/cus_1?source=tok_visa",
      "POST /v1/customers/cus_1 balance=-5000",
      "POST /v1/customers/cus_1 invoice_settings[default_payment_method]=pm_1",
      "POST /v1/customers plan=gold",
    ],
  },
  resend: {
    passes: ["POST /emails", "POST /emails/batch"],
    asks: ["POST /emails/1/share"],
    refused: ["POST /api-keys"],
  },
  sentry: {
    passes: ["GET /api/0/organizations/", "GET /api/0/organizations/acme/issues/1/events/latest/"],
    asks: ["GET /api/0/projects/acme/site/keys/", "GET /api/0/projects/acme/site/", "GET /api/0/sentry-apps/app/"],
  },
  cloudflare: {
    passes: ["GET /user/tokens/verify", "GET /zones/1/dns_records", "GET /accounts/1/workers/scripts"],
    asks: [
      "GET /user/tokens",
      "GET /accounts/1/cfd_tunnel/2/token",
      "GET /accounts/1/challenges/widgets/2",
      "GET /accounts/1/pages/projects/site/upload-token",
    ],
  },
  linear: {
    passes: [graphql('{ issueSearch(query: "secret") { nodes { title } } }'), ...mutations("issueCreate")],
    asks: [
      graphql("{ team(id: 1) { webhooks { nodes { name: secret } } } }"),
      graphql(
        "mutation { issueCreate { issue { team { webhooks { nodes { ...F } } } } } } fragment F on Webhook { secret }",
      ),
      ...mutations("issueDelete webhookCreate"),
    ],
  },
  slack: {
    passes: ["GET /conversations.history?channel=C1", "POST /conversations.history", "POST /chat.postMessage"],
    asks: ["GET /chat.postMessage?text=Hi", "GET /chat.delete", "GET /auth.revoke", "POST /apps.connections.open"],
  },
  notion: {
    passes: ["POST /v1/search", "POST /v1/data_sources/1/query", 'PATCH /v1/pages/1 {"properties": {}}'],
    asks: ['PATCH /v1/pages/1 {"in_trash": true}', 'PATCH /v1/blocks/1 {"archived": true}', "POST /v1/oauth/token"],
  },
  vercel: {
    passes: ["GET /v7/deployments", "GET /v3/deployments/dpl_1/events"],
    asks: ["GET /v10/projects/site/env", "GET /v1/env/1", "GET /v9/projects/site", "GET /v6/user/tokens"],
  },
  jira: {
    passes: ["GET /rest/api/3/issue/A-1", "POST /rest/api/3/search/jql", "POST /rest/api/2/issue/A-1/comment"],
    asks: ["POST /rest/pat/latest/tokens", "POST /rest/api/3/user", "GET /rest/webhooks/1.0/webhook"],
  },
  twilio: {
    passes: [`POST ${TWILIO_ACCOUNT}/Messages.json`, `GET ${TWILIO_ACCOUNT}/Messages/SM1.json`],
    asks: [
      ...["Keys", "SigningKeys", "Tokens", "IncomingPhoneNumbers"].map((name) => `POST ${TWILIO_ACCOUNT}/${name}.json`),
      `GET ${TWILIO_ACCOUNT}.json`,
      `GET ${TWILIO_ACCOUNT}/Keys.json`,
      "GET /2010-04-01/Accounts.json",
    ],
  },
  telegram: {
    passes: ["GET /getUpdates", "POST /sendMessage"],
    asks: ["GET /setWebhook?url=https://example.com", "GET /sendMessage", "POST /getManagedBotToken", "POST /LOGOUT"],
  },
};

describe.each(Object.keys(BROKER_PRESETS))("%s", (preset) => {
  test("lets everyday calls pass, and holds or refuses the others", async () => {
    for (const [expected, calls] of Object.entries(CASES[preset])) {
      for (const call of calls) expect.soft(await outcomeOf(preset, call), call).toBe(expected);
    }
  });

  test("lets no write pass on a route that nobody listed", async () => {
    const { paths = [""] } = BROKER_PRESETS[preset].settings;
    const unknown = paths.map((prefix) => `${prefix}/1/2/3/unheard-of`);
    const calls = ["POST", "PUT", "PATCH", "DELETE"].flatMap((method) => unknown.map((path) => `${method} ${path}`));
    expect(await passing(preset, calls)).toEqual([]);
  });
});

test("the audit log names an entry, however long its preset's rules are", async () => {
  const records = ok(await vault.get("/api/audit?action=entry.create&limit=1000"));
  expect(records.map(({ entry_name }) => entry_name).sort()).toEqual(Object.keys(BROKER_PRESETS).sort());
});

/** Finds an SDK's calls in its source. `pattern` captures a method and a path, whose parameters all become `1`. */
function routesIn(folder, pattern) {
  const root = join("node_modules", folder);
  const files = readdirSync(root, { recursive: true }).filter((file) => /\.m?js$/.test(file));
  const found = files.flatMap((file) => [...readFileSync(join(root, file), "utf8").matchAll(pattern)]);
  const routes = found.map(([, method, path]) => `${method.toUpperCase()} ${path.replace(/\$?\{[^}]*\}/g, "1")}`);
  expect(routes.length).toBeGreaterThan(20);
  return [...new Set(routes)].sort();
}

const isWrite = (route) => !route.startsWith("GET");
const matching = (routes, pattern) => routes.filter((route) => pattern.test(route));

/** Returns the routes that a preset lists and that the SDK does not have, which would be misspelled. */
function unknownToSdk(preset, routes) {
  const listed = BROKER_PRESETS[preset].settings.ask.flatMap(({ except_routes = [] }) => except_routes);
  const paths = routes.map((route) => route.split(" ")[1]);
  return listed.filter((route) => {
    const pattern = new RegExp(`^${route.replace(/%?\*/g, "[^/]*")}$`);
    return !paths.some((path) => pattern.test(path));
  });
}

describe("of the routes in the vendor's SDK", () => {
  const STAINLESS_CALL = /_client\s*\.(get|post|put|patch|delete)(?:APIList)?\(\s*(?:path\s*)?[`'](\/[^`'?]*)/g;

  test("github passes only the writes of issues, pull requests and notifications, and no read of a secret", async () => {
    const routes = routesIn("@octokit/plugin-rest-endpoint-methods/dist-src", /"([A-Z]+) (\/[^"]*)"/g);
    const passed = await passing("github", routes);
    const writes = passed.filter(isWrite);
    expect(matching(writes, /\/(issues|pulls|comments|notifications)\b/)).toEqual(writes);
    expect(matching(writes, /merge|lock$|dismissals|codespaces|update-branch|^DELETE.*(comments|reviews)/)).toEqual([]);
    expect(matching(passed, /\/repos\/.*(secret|hooks|keys|runners|variables|token)/)).toEqual([]);
    expect(passed).toEqual(expect.arrayContaining(matching(routes, /^GET \/repos\/1\/1\/(issues|pulls|commits|git)/)));
    expect(unknownToSdk("github", routes)).toEqual(["/graphql"]);
  });

  test("stripe passes no write that moves money", async () => {
    const routes = routesIn("stripe/esm/resources", /_makeRequest\('([A-Z]+)', [`']([^`']+)/g);
    expect(await passing("stripe", routes.filter(isWrite))).toEqual([
      "POST /v1/checkout/sessions",
      "POST /v1/checkout/sessions/1",
      "POST /v1/checkout/sessions/1/expire",
      "POST /v1/customers",
      "POST /v1/customers/1",
      "POST /v1/customers/1/tax_ids",
      "POST /v1/invoices/create_preview",
      "POST /v1/prices",
      "POST /v1/prices/1",
      "POST /v1/products",
      "POST /v1/products/1",
      "POST /v1/products/1/features",
    ]);
  });

  test("openai passes all but deleting, training, administration and what makes a key", async () => {
    const routes = routesIn("openai/resources", STAINLESS_CALL);
    const held = /^DELETE|^\w+ \/(organization|projects|realtime|chatkit|fine_tuning|evals|skills)\b/;
    expect(await passing("openai", routes)).toEqual(routes.filter((route) => !held.test(route)));
    expect(unknownToSdk("openai", routes)).toEqual([]);
  });

  test("anthropic passes messages, models and files, but deletes none", async () => {
    const routes = routesIn("@anthropic-ai/sdk/resources", STAINLESS_CALL);
    expect(await passing("anthropic", routes)).toEqual(matching(routes, /^(GET|POST) \/v1\/(messages|models|files)\b/));
    expect(unknownToSdk("anthropic", routes)).toEqual([]);
  });

  test("gemini passes each action of a model, and nothing about keys, webhooks or agents", async () => {
    const source = readFileSync("node_modules/@google/genai/dist/node/index.mjs", "utf8");
    const found = (pattern) => [...new Set([...source.matchAll(pattern)].map(([, text]) => text))].sort();

    // Only Vertex AI has computeTokens.
    const actions = found(/formatMap\('\{model\}:(\w+)/g).filter((action) => action !== "computeTokens");
    const modelCalls = actions.map((action) => `POST /v1beta/models/gemini-2.5-flash:${action}`);
    expect(actions).toContain("batchGenerateContent");
    expect(await passing("gemini", modelCalls)).toEqual(modelCalls);

    const others = [
      ...found(/pathToFunc\("\/\{api_version\}\/([^"]+)/g),
      ...found(/formatMap\('([a-z][^'{]*(\{name\}.*?)?)'/g),
    ];
    const posts = others.map((path) => `POST /v1beta/${path.replace(/\{\w+\}/g, "1")}`);
    expect(posts).toContain("POST /v1beta/auth_tokens");
    expect(await passing("gemini", posts)).toEqual([
      "POST /v1beta/interactions",
      "POST /v1beta/interactions/1/cancel",
      "POST /v1beta/batches/1:cancel",
      "POST /v1beta/cachedContents",
      "POST /v1beta/fileSearchStores",
      "POST /v1beta/files",
    ]);
  });
});
