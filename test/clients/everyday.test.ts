// Everyday work with the real gh and SDKs needs no tap under the presets' rules. Nobody taps here, so a call that asks
// fails at once.
import { parse } from "graphql";
import { expect, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { scratchFolder } from "../support/commands.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";

const SECRET = "made-up-larch-0123456789";
const broker = sharedBroker();
let entryCount = 0;

async function run(settings, command, cwd = scratchFolder()) {
  const { name } = await broker.addEntry(`Service ${++entryCount}`, SECRET, settings);
  return broker.run(["--broker", name, "--", ...command], { cwd, env: { COVAULT_WAIT: "0" } });
}

/** The values of GitHub's scalar fields, by name. Any other is null. */
const SCALARS = {
  id: "ID_1",
  number: 7,
  name: "bug",
  login: "ada",
  url: "https://github.com/acme/site/pull/7",
  viewerPermission: "WRITE",
  hasIssuesEnabled: true,
  hasNextPage: false,
  mergeStateStatus: "CLEAN",
};
const LISTS = { nodes: 1, fields: 0, inputFields: 0, enumValues: 0 };

/** Answers a GraphQL selection with just the fields that it names, since gh refuses any others. */
function answerTo({ selections }, scalars, fragments, parent) {
  const answer = {};
  for (const selection of selections) {
    if (selection.kind !== "Field") {
      const { selectionSet } = selection.selectionSet ? selection : fragments.get(selection.name.value);
      Object.assign(answer, answerTo(selectionSet, scalars, fragments, parent));
      continue;
    }
    const name = selection.name.value;
    const key = selection.alias?.value ?? name;
    if (name === "__typename") answer[key] = /^issue/.test(parent) ? "Issue" : "User";
    else if (!selection.selectionSet) answer[key] = scalars[name] ?? null;
    else {
      const inner = answerTo(selection.selectionSet, scalars, fragments, name);
      answer[key] = name in LISTS ? Array(parent === "pullRequests" ? 0 : LISTS[name]).fill(inner) : inner;
    }
  }
  return answer;
}

/** Runs gh against a GitHub whose issues and pull requests are in `state`. Returns the writes that arrived too. */
async function gh(command, state = "OPEN") {
  const writes = [];
  const github = await mockServer((request, response) => {
    if (!request.url.endsWith("/graphql")) {
      if (request.method !== "GET") writes.push(`${request.method} ${request.url}`);
      return sendJson(response, 200, {});
    }
    const { definitions } = parse(JSON.parse(request.body).query);
    const { operation, selectionSet } = definitions.find(({ kind }) => kind === "OperationDefinition");
    if (operation === "mutation") writes.push(...selectionSet.selections.map(({ name }) => name.value));
    const fragments = new Map(definitions.map((definition) => [definition.name?.value, definition]));
    return sendJson(response, 200, { data: answerTo(selectionSet, { ...SCALARS, state }, fragments) });
  });
  const result = await run({ preset: "github", base_url: github.url }, [
    "sh",
    "-c",
    `git init -q; git remote add origin https://github.com/acme/site.git; gh ${command}`,
  ]);
  return { ...result, writes: writes.join(" ") };
}

// Versions of gh differ in which mutation or route they use.
test.each([
  ["pr create --head fix --base main --title Fix --body Why --reviewer ada --assignee ada", /requestReviews|reviewers/],
  ["issue create --title Bug --body How --assignee ada --label bug", /createIssue/],
  ["pr edit 7 --remove-label bug", /removeLabelsFromLabelable|updatePullRequest/],
  ["pr edit 7 --remove-reviewer ada --add-assignee ada", /requestReviews|reviewers/],
  ["issue edit 7 --remove-label bug --remove-assignee ada", /removeLabelsFromLabelable|updateIssue/],
  ["pr close 7", /closePullRequest/],
  ["pr reopen 7", /reopenPullRequest/, "CLOSED"],
  ["pr ready 7 --undo", /convertPullRequestToDraft/],
  [`api graphql -f query='mutation { resolveReviewThread(input: {threadId: "1"}) { thread { id } } }'`, /resolve/],
])("gh %s needs no tap", async (command, expectedWrite, state = "OPEN") => {
  const { status, stderr, writes } = await gh(command, state);
  expect(status, stderr).toBe(0);
  expect(writes).toMatch(expectedWrite);
});

test("gh pr merge asks, and sends no write", async () => {
  const { status, stderr, writes } = await gh("pr merge 7 --squash");
  expect([status, writes]).toEqual([1, ""]);
  expect(stderr).toContain("/#/requests/");
});

/** Runs a program against a service that answers `{}`, and returns the calls that arrived. */
async function callsOf(preset, source) {
  const service = await mockServer((_, response) => sendJson(response, 200, {}));
  const node = [process.execPath, "--input-type=module", "--eval", source];
  const { status, stderr } = await run({ preset, base_url: service.url }, node, process.cwd());
  expect(status, stderr).toBe(0);
  return service.seen.map(({ method, url }) => `${method} ${url}`);
}

test("OpenAI's SDK keeps conversations and vector stores", async () => {
  const source = `import OpenAI from "openai";
    const openai = new OpenAI();
    await openai.conversations.create({});
    await openai.vectorStores.files.create("vs_1", { file_id: "file-1" });
    await openai.vectorStores.search("vs_1", { query: "larch" });`;
  expect(await callsOf("openai", source)).toEqual([
    "POST /conversations",
    "POST /vector_stores/vs_1/files",
    "POST /vector_stores/vs_1/search",
  ]);
});

test("Gemini's SDK runs interactions and batches, and extends a cache", async () => {
  const source = `import { GoogleGenAI } from "@google/genai";
    const gemini = new GoogleGenAI({});
    await gemini.interactions.create({ model: "gemini-2.5-flash", input: "Hello" });
    await gemini.batches.create({ model: "gemini-2.5-flash", src: "files/1" });
    await gemini.batches.get({ name: "batches/1" });
    await gemini.batches.cancel({ name: "batches/1" });
    await gemini.caches.update({ name: "cachedContents/1", config: { ttl: "60s" } });`;
  expect(await callsOf("gemini", source)).toEqual([
    "POST /v1beta/interactions",
    "POST /v1beta/models/gemini-2.5-flash:batchGenerateContent",
    "GET /v1beta/batches/1",
    "POST /v1beta/batches/1:cancel",
    "PATCH /v1beta/cachedContents/1",
  ]);
});

test("Stripe's SDK edits a customer's address, but its source asks", async () => {
  const source = `import Stripe from "stripe";
    import { rejects } from "node:assert";
    const { hostname, port } = new URL(process.env.STRIPE_BASE_URL);
    const stripe = new Stripe(process.env.STRIPE_API_KEY, { host: hostname, port, protocol: "http", telemetry: false });
    await stripe.customers.update("cus_1", { address: { city: "Oslo" }, metadata: { source: "a;b" } });
    await rejects(stripe.customers.update("cus_2", { source: "tok_visa" }), { code: "approval_required" });`;
  expect(await callsOf("stripe", source)).toEqual(["POST /v1/customers/cus_1"]);
});
