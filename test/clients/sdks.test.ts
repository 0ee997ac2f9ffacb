// The services' own SDKs under `covault run --broker`, used as in docs/broker.md.
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { scratchFolder } from "../support/commands.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";

const SECRET = "sk-walnut-heron-7731";
const LOOPBACK_ONLY = pathToFileURL(resolve("test/support/loopback-only.mjs")).href;

const broker = sharedBroker();
let entryCount = 0;

/**
 * Starts a program that uses an SDK, with `answer` as the service of `preset`. `finished` checks that no credential
 * ended up on the wrong side of the broker, and returns the JSON lines that the program printed.
 */
async function startProgram({ preset, basePath = "", answer, source }) {
  const service = await mockServer(answer);
  const entry = await broker.addEntry(`Service ${++entryCount}`, SECRET, { preset, base_url: service.url + basePath });

  // The environment goes to a file, where no masking could hide a secret in it.
  const envFile = join(scratchFolder(), "env.json");
  const program = `import { writeFileSync } from "node:fs";
    writeFileSync(${JSON.stringify(envFile)}, JSON.stringify(process.env));
    const show = (value) => console.log(JSON.stringify(value));
    ${source}`;
  const node = [process.execPath, "--import", LOOPBACK_ONLY, "--input-type=module", "--eval", program];
  // Nobody taps here, so a call that asks is refused at once. ask.test.ts has the calls that wait.
  const options = { cwd: process.cwd(), env: { COVAULT_WAIT: "0" } };
  const run = broker.start(["--broker", entry.name, "--no-mask", "--", ...node], options);

  async function finished() {
    const { status, stdout, stderr } = await run.done;
    expect(status, stderr).toBe(0);

    const heldByProgram = readFileSync(envFile, "utf8") + stdout + stderr;
    expect(heldByProgram).toContain("covault_stand_in_");
    expect(heldByProgram).not.toContain(SECRET);
    expect(heldByProgram).not.toContain(broker.agent.token);

    const sentToService = JSON.stringify(service.seen);
    expect(sentToService).not.toContain("covault_stand_in_");
    expect(sentToService).not.toContain(broker.agent.token);

    const lines = stdout.trim().split("\n");
    return lines.map((line) => JSON.parse(line));
  }
  return { seen: service.seen, printed: run.printed, finished };
}

const requestLines = (seen) => seen.map(({ method, url }) => `${method} ${url}`);
const distinctHeader = (seen, name) => [...new Set(seen.map(({ headers }) => headers[name]))];

const startEvents = (response) => response.writeHead(200, { "Content-Type": "text/event-stream" });
const event = (data) => `${data.type ? `event: ${data.type}\n` : ""}data: ${JSON.stringify(data)}\n\n`;

const OCTOKIT = `import { Octokit } from "@octokit/rest";
  const octokit = new Octokit({ baseUrl: process.env.GITHUB_API_URL, auth: process.env.GITHUB_TOKEN });
  const site = { owner: "acme", repo: "site" };`;

test("Octokit follows every page", async () => {
  const { seen, finished } = await startProgram({
    preset: "github",
    source: `${OCTOKIT}
      const issues = await octokit.paginate(octokit.issues.listForRepo, { ...site, per_page: 1 });
      show(issues.map((issue) => issue.number));`,
    answer({ headers }, response, page) {
      // GitHub's links name a repository by its id.
      const next = `<http://${headers.host}/repositories/42/issues?per_page=1&page=${page + 1}>; rel="next"`;
      sendJson(response, 200, [{ number: page }], page < 3 ? { Link: next } : {});
    },
  });

  expect(await finished()).toEqual([[1, 2, 3]]);
  expect(requestLines(seen)).toEqual([
    "GET /repos/acme/site/issues?per_page=1",
    "GET /repositories/42/issues?per_page=1&page=2",
    "GET /repositories/42/issues?per_page=1&page=3",
  ]);
  expect(distinctHeader(seen, "authorization")).toEqual([`Bearer ${SECRET}`]);
  expect(seen[0].headers["user-agent"]).toMatch(/^octokit-rest\.js/);
});

test("Octokit gets a file in a folder of a renamed repository, opens a pull request, and cannot delete", async () => {
  const { seen, finished } = await startProgram({
    preset: "github",
    source: `${OCTOKIT}
      const file = await octokit.repos.getContent({ ...site, path: "docs/read me.md", ref: "agent/fix" });
      show(atob(file.data.content));
      const pull = await octokit.pulls.create({ ...site, title: "Fix the café", head: "agent/fix", base: "main" });
      show(pull.data.number);
      show(await octokit.repos.delete(site).catch((error) => error.status));`,
    answer({ method, url, headers }, response) {
      const Location = `http://${headers.host}${url.replace("/repos/acme/site", "/repositories/42")}`;
      if (method === "POST") sendJson(response, 201, { number: 7 });
      else if (url.startsWith("/repos/")) sendJson(response, 301, { message: "Moved Permanently" }, { Location });
      else sendJson(response, 200, { encoding: "base64", content: btoa("# Hello\n") });
    },
  });

  expect(await finished()).toEqual(["# Hello\n", 7, 403]);
  expect(requestLines(seen)).toEqual([
    "GET /repos/acme/site/contents/docs%2Fread%20me.md?ref=agent%2Ffix",
    "GET /repositories/42/contents/docs%2Fread%20me.md?ref=agent%2Ffix",
    "POST /repos/acme/site/pulls",
  ]);
  expect(JSON.parse(seen[2].body)).toEqual({ title: "Fix the café", head: "agent/fix", base: "main" });
  expect(distinctHeader(seen, "authorization")).toEqual([`Bearer ${SECRET}`]);
});

test("Stripe sends its form and its headers, pages, and cannot pay out", async () => {
  const { seen, finished } = await startProgram({
    preset: "stripe",
    source: `import Stripe from "stripe";
      const { hostname, port } = new URL(process.env.STRIPE_BASE_URL);
      const stripe = new Stripe(process.env.STRIPE_API_KEY, { host: hostname, port, protocol: "http", telemetry: false });

      const details = { email: "zoë+1@example.com", metadata: { plan: "a&b" } };
      const customer = await stripe.customers.create(details, { idempotencyKey: "once", stripeAccount: "acct_1" });
      show([customer.id, customer.lastResponse.requestId]);
      for await (const { id } of stripe.customers.list({ limit: 1 })) show(id);
      const refusal = await stripe.payouts.create({ amount: 100, currency: "eur" }).catch((error) => error);
      show([refusal.statusCode, refusal.message]);`,
    answer({ method }, response, count) {
      const customer = { id: `cus_${count}`, object: "customer" };
      const body = method === "POST" ? customer : { object: "list", data: [customer], has_more: count < 3 };
      sendJson(response, 200, body, { "Request-Id": `req_${count}` });
    },
  });

  const refusal = [403, expect.stringContaining("needs the owner's tap")];
  expect(await finished()).toEqual([["cus_1", "req_1"], "cus_2", "cus_3", refusal]);
  expect(requestLines(seen)).toEqual([
    "POST /v1/customers",
    "GET /v1/customers?limit=1",
    "GET /v1/customers?limit=1&starting_after=cus_2",
  ]);
  expect(seen[0].body).toBe("email=zo%C3%AB%2B1%40example.com&metadata[plan]=a%26b");
  expect(seen[0].headers).toMatchObject({
    "idempotency-key": "once",
    "stripe-account": "acct_1",
    "stripe-version": expect.stringMatching(/^\d{4}-/),
  });
  expect(distinctHeader(seen, "authorization")).toEqual([`Bearer ${SECRET}`]);
});

const GEMINI = `import { GoogleGenAI } from "@google/genai";
  const gemini = new GoogleGenAI({});`;

test("Gemini generates, whole and as a stream", async () => {
  const saying = (text) => ({ candidates: [{ content: { role: "model", parts: [{ text }] } }] });
  const { seen, finished } = await startProgram({
    preset: "gemini",
    source: `${GEMINI}
      const question = { model: "gemini-test", contents: "Hello?" };
      show((await gemini.models.generateContent(question)).text);
      for await (const chunk of await gemini.models.generateContentStream(question)) show(chunk.text);`,
    answer({ url }, response) {
      if (url.endsWith("alt=sse")) startEvents(response).end(event(saying("one")) + event(saying("two")));
      else sendJson(response, 200, saying("whole"));
    },
  });

  expect(await finished()).toEqual(["whole", "one", "two"]);
  expect(requestLines(seen)).toEqual([
    "POST /v1beta/models/gemini-test:generateContent",
    "POST /v1beta/models/gemini-test:streamGenerateContent?alt=sse",
  ]);
  expect(JSON.parse(seen[0].body).contents).toEqual([{ role: "user", parts: [{ text: "Hello?" }] }]);
  expect(distinctHeader(seen, "x-goog-api-key")).toEqual([SECRET]);
  expect(distinctHeader(seen, "authorization")).toEqual([undefined]);
});

test("Gemini uploads a file", async () => {
  const { seen, finished } = await startProgram({
    preset: "gemini",
    source: `${GEMINI}
      show((await gemini.files.upload({ file: new Blob(["some notes"], { type: "text/plain" }) })).name);`,
    answer({ url, headers }, response, count) {
      const uploadUrl = `http://${headers.host}${url}?upload_id=5`;
      if (count === 1) response.writeHead(200, { "X-Goog-Upload-URL": uploadUrl }).end();
      else sendJson(response, 200, { file: { name: "files/5" } }, { "X-Goog-Upload-Status": "final" });
    },
  });

  expect(await finished()).toEqual(["files/5"]);
  expect(requestLines(seen)).toEqual(["POST /upload/v1beta/files", "POST /upload/v1beta/files?upload_id=5"]);
  expect(seen[1].body).toBe("some notes");
  expect(distinctHeader(seen, "x-goog-api-key")).toEqual([SECRET]);
});

const OPENAI = `import OpenAI, { toFile } from "openai";
  const openai = new OpenAI();
  const question = { model: "gpt-test", messages: [{ role: "user", content: "Hello?" }] };`;

test("OpenAI completes a chat, uploads a file, and shows the service's errors and the vault's", async () => {
  const { seen, finished } = await startProgram({
    preset: "openai",
    basePath: "/v1",
    source: `${OPENAI}
      show((await openai.chat.completions.create(question)).choices[0].message.content);
      const file = await toFile(Buffer.from("some notes"), "notes.txt");
      show((await openai.files.create({ file, purpose: "batch" })).id);
      show(await openai.models.list().catch((error) => error.message));
      show(await openai.files.delete("file-1").catch((error) => [error.code, error.message]));`,
    answer({ url, headers }, response) {
      if (url === "/v1/files") sendJson(response, 200, { id: "file-1" });
      else if (url === "/v1/models") sendJson(response, 401, { error: { message: `Bad: ${headers.authorization}` } });
      else sendJson(response, 200, { choices: [{ message: { content: "whole" } }] });
    },
  });

  const refusal = ["method_not_allowed", expect.stringMatching(/^403 This entry's broker allows only/)];
  expect(await finished()).toEqual(["whole", "file-1", "401 Bad: Bearer [masked]", refusal]);
  expect(requestLines(seen)).toEqual(["POST /v1/chat/completions", "POST /v1/files", "GET /v1/models"]);
  expect(JSON.parse(seen[0].body)).toEqual({ model: "gpt-test", messages: [{ role: "user", content: "Hello?" }] });
  expect(seen[1].body).toMatch(/filename="notes.txt".*\r\n\r\nsome notes\r\n/s);
  expect(distinctHeader(seen, "authorization")).toEqual([`Bearer ${SECRET}`]);
});

test("OpenAI gets each event of a stream before the next is sent", async () => {
  const saying = (content) => event({ choices: [{ delta: { content } }] });
  let stream;
  const { seen, printed, finished } = await startProgram({
    preset: "openai",
    basePath: "/v1",
    source: `${OPENAI}
      const chunks = await openai.chat.completions.create({ ...question, stream: true });
      for await (const chunk of chunks) show(chunk.choices[0].delta.content);`,
    answer(_, response) {
      stream = startEvents(response);
      stream.write(saying("one"));
    },
  });
  await printed(/"one"/);
  stream.end(`${saying("two")}data: [DONE]\n\n`);

  expect(await finished()).toEqual(["one", "two"]);
  expect(requestLines(seen)).toEqual(["POST /v1/chat/completions"]);
  expect(distinctHeader(seen, "authorization")).toEqual([`Bearer ${SECRET}`]);
});

test("Anthropic creates a message, whole and as a stream", async () => {
  const events = [
    { type: "message_start", message: { role: "assistant", content: [], usage: {} } },
    { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
    { type: "content_block_delta", index: 0, delta: { type: "text_delta", text: "one " } },
    { type: "content_block_delta", index: 0, delta: { type: "text_delta", text: "two" } },
    { type: "content_block_stop", index: 0 },
    { type: "message_stop" },
  ];
  const { seen, finished } = await startProgram({
    preset: "anthropic",
    source: `import Anthropic from "@anthropic-ai/sdk";
      const anthropic = new Anthropic();
      const question = { model: "claude-test", max_tokens: 16, messages: [{ role: "user", content: "Hello?" }] };
      show((await anthropic.messages.create(question)).content[0].text);
      show(await anthropic.messages.stream(question).finalText());`,
    answer({ body }, response) {
      if (JSON.parse(body).stream) startEvents(response).end(events.map(event).join(""));
      else sendJson(response, 200, { content: [{ type: "text", text: "whole" }] });
    },
  });

  expect(await finished()).toEqual(["whole", "one two"]);
  expect(requestLines(seen)).toEqual(["POST /v1/messages", "POST /v1/messages"]);
  expect(JSON.parse(seen[0].body).messages).toEqual([{ role: "user", content: "Hello?" }]);
  expect(distinctHeader(seen, "x-api-key")).toEqual([SECRET]);
  expect(distinctHeader(seen, "anthropic-version")).toEqual([expect.stringMatching(/^\d{4}-/)]);
  expect(distinctHeader(seen, "authorization")).toEqual([undefined]);
});
