// Real HTTP clients and SDKs under `covault run --proxy`, each with its service's real address.
import { text } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import { sharedBroker } from "../../support/brokered.ts";
import { sharedInternet } from "../../support/internet.ts";
import { sendJson } from "../../support/mock-server.ts";

const SECRET = "alder-vole-8841";
const NAMES = [
  "api.example.com",
  "other.example.com",
  "api.stripe.com",
  "api.github.com",
  "api.openai.com",
  "api.anthropic.com",
  "generativelanguage.googleapis.com",
];

const broker = sharedBroker();
const internet = sharedInternet(NAMES, async (request, response) => {
  const { url, headers } = request;
  const body = await text(request);
  if (url === "/v1/customers")
    return sendJson(response, 200, { id: "cus_1", ...Object.fromEntries(new URLSearchParams(body)) });
  if (url === "/v1/chat/completions") return streamChat(response);
  if (url === "/v1/messages") {
    const content = [{ type: "text", text: "Hello" }];
    const usage = { input_tokens: 1, output_tokens: 1 };
    return sendJson(response, 200, { type: "message", role: "assistant", content, stop_reason: "end_turn", usage });
  }
  if (url.includes("/models/")) return sendJson(response, 200, {});
  if (url.endsWith("/issues?page=2")) return sendJson(response, 200, [{ number: 2 }]);
  if (url.endsWith("/issues")) {
    const Link = '<https://api.github.com/repositories/1/issues?page=2>; rel="next"';
    return sendJson(response, 200, [{ number: 1 }], { Link });
  }
  response.end(`${headers.authorization ?? "none"} ${body}`.trim());
});

function streamChat(response) {
  response.writeHead(200, { "Content-Type": "text/event-stream" });
  for (const content of ["Hel", "lo"]) {
    response.write(`data: ${JSON.stringify({ choices: [{ index: 0, delta: { content } }] })}\n\n`);
  }
  response.end("data: [DONE]\n\n");
}

beforeAll(async () => {
  await broker.addEntry("Api", SECRET, { base_url: "https://api.example.com", methods: ["GET", "POST"] });
  for (const preset of ["stripe", "github", "openai", "anthropic", "gemini"])
    await broker.addEntry(preset, SECRET, { preset });
});

/** It runs in this repository, where the SDKs are installed. */
async function run(entry, ...command) {
  const options = { cwd: process.cwd(), env: internet.env };
  const { status, stdout, stderr } = await broker.run(["--proxy", "--broker", entry, "--", ...command], options);
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  return stdout;
}

const node = (entry, script) => run(entry, "node", "--no-deprecation", "--input-type=module", "-e", script);
const sent = (header = "authorization") => internet.seen.map(({ headers }) => headers[header]);

test.each([
  ["urllib.request", "urllib.request.urlopen(urllib.request.Request(url, data, headers)).read().decode()"],
  ["requests", 'requests.request("POST" if data else "GET", url, data=data, headers=headers).text'],
])("Python's %s is brokered, but not with a key of its own or at another host", async (library, call) => {
  const script = [
    `import ${library}`,
    `def call(url, data=None, headers={}): print(${call})`,
    'call("https://api.example.com/", b"a=1")',
    'call("https://api.example.com/", headers={"Authorization": "Bearer mine"})',
    'call("https://other.example.com/")',
  ];
  expect(await run("Api", "python3", "-c", script.join("\n"))).toBe("Bearer [masked] a=1\nBearer mine\nnone\n");
  expect(sent()).toEqual([`Bearer ${SECRET}`, "Bearer mine", undefined]);
});

test("Node's fetch", async () => {
  const script = `
    const reply = await fetch("https://api.example.com/", { method: "POST", body: "Hello" });
    console.log(await reply.text());`;
  expect(await node("Api", script)).toBe("Bearer [masked] Hello\n");
  expect(sent()).toEqual([`Bearer ${SECRET}`]);
});

test("axios, whether or not it heeds the proxy variables", async () => {
  const script = `
    import axios from "axios";
    console.log((await axios.post("https://api.example.com/", { a: 1 })).data);
    console.log((await axios.get("https://api.example.com/", { proxy: false })).data);
    console.log((await axios.get("https://other.example.com/")).data);`;
  expect(await node("Api", script)).toBe('Bearer [masked] {"a":1}\nBearer [masked]\nnone\n');
  expect(sent()).toEqual([`Bearer ${SECRET}`, `Bearer ${SECRET}`, undefined]);
});

test("Stripe, which has an agent of its own", async () => {
  const script = `
    import Stripe from "stripe";
    const stripe = new Stripe(process.env.STRIPE_SECRET_KEY, { telemetry: false });
    for (const name of ["Ada", "Grace"]) console.log((await stripe.customers.create({ name })).name);`;
  expect(await node("stripe", script)).toBe("Ada\nGrace\n");
  expect(sent()).toEqual(Array(2).fill(`Bearer ${SECRET}`));
});

test("Octokit follows pages", async () => {
  const script = `
    import { Octokit } from "@octokit/rest";
    const octokit = new Octokit({ auth: process.env.GITHUB_TOKEN });
    const issues = await octokit.paginate("GET /repos/acme/site/issues");
    console.log(issues.map(({ number }) => number).join());`;
  expect(await node("github", script)).toBe("1,2\n");
  expect(sent()).toEqual(Array(2).fill(`Bearer ${SECRET}`));
});

test("Vercel's AI SDK streams from OpenAI", async () => {
  const script = `
    import { openai } from "@ai-sdk/openai";
    import { streamText } from "ai";
    for await (const piece of streamText({ model: openai.chat("gpt-4o"), prompt: "Hi" }).textStream) console.log(piece);`;
  expect(await node("openai", script)).toBe("Hel\nlo\n");
  expect(sent()).toEqual([`Bearer ${SECRET}`]);
});

test("Vercel's AI SDK calls Anthropic", async () => {
  const script = `
    import { anthropic } from "@ai-sdk/anthropic";
    import { generateText } from "ai";
    console.log((await generateText({ model: anthropic("claude-sonnet-4-5"), prompt: "Hi" })).text);`;
  expect(await node("anthropic", script)).toBe("Hello\n");
  expect(sent("x-api-key")).toEqual([SECRET]);
});

test.each([
  ["openai", "authorization", 'import Sdk from "openai"; await new Sdk().models.retrieve("one");'],
  ["anthropic", "x-api-key", 'import Sdk from "@anthropic-ai/sdk"; await new Sdk().models.retrieve("one");'],
  [
    "gemini",
    "x-goog-api-key",
    'import { GoogleGenAI as Sdk } from "@google/genai"; await new Sdk({}).models.get({ model: "one" });',
  ],
])("the own SDK of %s", async (entry, header, script) => {
  await node(entry, script);
  expect(sent(header)).toEqual([expect.stringContaining(SECRET)]);
});
