import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { collectGarbage } from "../support/garbage.ts";
import { HOST } from "../support/hosts.ts";
import { mcpOverHttp } from "../support/mcp.ts";
import { sendJson, sharedMockServer, startMockServer } from "../support/mock-server.ts";
import { freshVault, ok, refusal, sharedVault } from "../support/vault.ts";

const SECRET = "sk-real/key+0123456789";
const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
let answer;
let agent;
const upstream = sharedMockServer((call, response) => answer(call, response));

const brokered = async (name, broker) =>
  ok(
    await vault.signed("POST", "/api/entries", {
      name,
      scopes: agent.scope,
      fields: { key: { use_only: true, value: SECRET } },
      broker: { field: "key", ...broker },
    }),
  );

/** Sends the path exactly as written, which `fetch` would not. */
function raw(path, { method = "GET", headers, token = agent.token } = {}) {
  return new Promise((resolve, reject) => {
    request(vault.url, { path, method, headers: { Authorization: `Bearer ${token}`, ...headers } }, async (reply) =>
      resolve({
        status: reply.statusCode,
        headers: reply.headers,
        text: Buffer.concat(await reply.toArray()).toString(),
      }),
    )
      .on("error", reject)
      .end();
  });
}

beforeAll(async () => {
  agent = await vault.addAgent("Agent");
  await brokered("Service", { base_url: `${upstream.url}/v1`, methods: ["GET", "POST"], paths: ["/chat", "/ok"] });
  await brokered("Claude", { base_url: upstream.url, header: "x-api-key", methods: ["POST"] });
});
beforeEach(() => {
  upstream.seen.length = 0;
  answer = (_, response) => response.end("fine");
});

test("the OpenAI SDK works with the agent's token, and events arrive as they are sent", async () => {
  const event = (content) => `data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`;
  let finish;
  answer = (_, response) => {
    response.writeHead(200, { "Content-Type": "text/event-stream" }).write(event("first"));
    finish = () => response.end(`${event(SECRET)}data: [DONE]\n\n`);
  };
  const openai = new OpenAI({ baseURL: `${vault.url}/broker/Service`, apiKey: agent.token });
  const heard = [];
  for await (const chunk of await openai.chat.completions.create({ model: "m", messages: [], stream: true })) {
    if (heard.push(chunk.choices[0].delta.content) === 1) finish();
  }
  expect(heard).toEqual(["first", "[masked]"]);
  expect(upstream.seen).toMatchObject([
    {
      url: "/v1/chat/completions",
      headers: { authorization: `Bearer ${SECRET}` },
      body: expect.stringContaining('"model":"m"'),
    },
  ]);
  expect(ok(await vault.get("/api/audit?action=entry.broker"))).toMatchObject([
    { agent_id: agent.id, entry_id: 1, how: "used" },
  ]);
});

test("the Anthropic SDK works, streaming included", async () => {
  const message = { id: "m", type: "message", role: "assistant", content: [], usage: {} };
  const events = [
    { type: "message_start", message },
    { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
    { type: "content_block_delta", index: 0, delta: { type: "text_delta", text: "hello" } },
    { type: "content_block_stop", index: 0 },
    { type: "message_stop" },
  ];
  answer = ({ body }, response) =>
    JSON.parse(body).stream
      ? response
          .writeHead(200, { "Content-Type": "text/event-stream" })
          .end(events.map((one) => `event: ${one.type}\ndata: ${JSON.stringify(one)}\n\n`).join(""))
      : sendJson(response, 200, message);
  const { messages } = new Anthropic({ baseURL: `${vault.url}/broker/Claude`, apiKey: agent.token, authToken: null });
  const ask = { model: "m", max_tokens: 1, messages: [] };
  expect((await messages.create(ask)).id).toBe("m");
  expect(await messages.stream(ask).finalText()).toBe("hello");
  expect(upstream.seen[0].headers["x-api-key"]).toBe(SECRET);
  expect(JSON.stringify(upstream.seen)).not.toContain(agent.token);
});

test("the secret goes only where the owner signed", async () => {
  const paths = [
    "/other",
    "/okay",
    "/ok/../other",
    "/ok/%2e%2e/other",
    "/ok/..%2fother",
    "/ok/%252e%252e/other",
    "/ok/..;/other",
    "/ok/a%5cb",
    "/ok//x",
    "//127.0.0.1/ok",
    "/@127.0.0.1/ok",
    "/ok?_method=DELETE",
    `/ok?key=${agent.token}`,
  ];
  for (const path of paths) expect([400, 403], path).toContain((await raw(`/broker/Service${path}`)).status);
  for (const method of ["DELETE", "TRACE"])
    expect((await raw("/broker/Service/ok", { method })).status, method).toBeGreaterThanOrEqual(400);
  expect((await raw("/broker/Service/ok", { headers: { Upgrade: "h2c" } })).status).toBe(403);
  const technician = await vault.addAgent("Technician", { all_access: true });
  expect(refusal(await vault.get("/broker/Service/ok", technician))).toBe("403 scope_required");
  expect(upstream.seen).toEqual([]);

  const headers = {
    Cookie: "a=b",
    "X-Copy": agent.token,
    "X-HTTP-Method-Override": "DELETE",
    "Proxy-Authorization": "x",
    Range: "bytes=0-3",
    "X-Kept": "yes",
  };
  expect((await raw("/broker/1/ok/a@b?q=%2F", { headers })).text).toBe("fine");
  const [{ url, headers: sent }] = upstream.seen;
  expect([url, Object.keys(headers).filter((name) => name.toLowerCase() in sent)]).toEqual([
    "/v1/ok/a@b?q=%2F",
    ["X-Kept"],
  ]);
});

test("an answer is scrubbed in its headers, across chunks and under compression, or else refused", async () => {
  answer = (_, response) => {
    response
      .writeHead(401, { "X-Echo": `Bearer ${SECRET}`, "Set-Cookie": "a=b", "Content-Type": "text/html" })
      .write(`a ${SECRET.slice(0, 9)}`);
    setTimeout(() => response.end(`${SECRET.slice(9)} ${encodeURIComponent(SECRET)} ${btoa(SECRET)}`), 50);
  };
  const { status, headers, text } = await raw("/broker/1/ok");
  expect([status, headers["x-echo"], headers["set-cookie"], text]).toEqual([
    401,
    "Bearer [masked]",
    undefined,
    "a [masked] [masked] [masked]",
  ]);
  expect(headers["content-security-policy"]).toContain("sandbox");

  for (const [sent, body, expected] of [
    [{ "Content-Encoding": "gzip" }, gzipSync(SECRET), "[masked]"],
    [{ "Content-Encoding": "deflate" }, deflateSync(SECRET), "[masked]"],
    [{ "Content-Encoding": "br" }, brotliCompressSync(SECRET), "uninspectable"],
    [{ "Content-Encoding": "gzip" }, gzipSync(gzipSync(SECRET)), "uninspectable"],
    [{}, deflateSync(SECRET), "uninspectable"],
    [{}, Buffer.from(SECRET, "utf16le"), "uninspectable"],
  ]) {
    answer = (_, response) => response.writeHead(200, sent).end(body);
    expect((await raw("/broker/1/ok")).text).toContain(expected);
  }
});

test("an archive that starts with one byte, and a body that is cut short, are a 502", async () => {
  const archive = gzipSync(SECRET);
  answer = (_, response) =>
    response.write(archive.subarray(0, 1), () => setTimeout(() => response.end(archive.subarray(1)), 30));
  expect((await raw("/broker/1/ok")).status).toBe(502);
  answer = (_, response) =>
    response.writeHead(200, { "Content-Length": 100 }).write("only a part", () => response.destroy());
  expect((await raw("/broker/1/ok")).status).toBe(502);
});

test("a secret in a link is scrubbed, however parsing would spell it", async () => {
  const entry = {
    name: "Quoted",
    scopes: agent.scope,
    fields: { key: "ab'cd/ef+g" },
    broker: { base_url: upstream.url, field: "key" },
  };
  ok(await vault.signed("POST", "/api/entries", entry));
  answer = (_, response) => response.writeHead(201, { Location: "/next?key=ab'cd/ef+g" }).end();
  expect((await raw("/broker/Quoted/")).headers.location).toMatch(/next\?key=\[masked]$/);
});

test("a link leads back to the broker, or nowhere", async () => {
  answer = (_, response) =>
    response
      .writeHead(200, { Link: `<${upstream.url}/v1/ok?page=2>; rel="next", <${upstream.url}/other>; rel="help"` })
      .end();
  expect((await raw("/broker/Service/ok")).headers.link).toBe(`<${vault.url}/broker/1/ok?page=2>; rel="next"`);
});

test("a redirect is not followed, and a dead upstream is a 502", async () => {
  answer = (_, response) => response.writeHead(302, { Location: "/v1/ok/next" }).end();
  expect(await raw("/broker/1/ok")).toMatchObject({ status: 302, headers: { "x-covault-location": "/v1/ok/next" } });
  expect(upstream.seen).toHaveLength(1);
  const dead = await startMockServer();
  dead.stop();
  expect(refusal(await vault.get(`/broker/${(await brokered("Dead", { base_url: dead.url })).id}/`, agent))).toBe(
    "502 unreachable",
  );
});

test("a long answer is read from the upstream no faster than the agent takes it", async () => {
  const MOST_MB = 200;
  const megabyte = Buffer.alloc(2 ** 20, "0123456789 ");
  let sentMb = 0;
  let hasStalled = false;
  answer = async (_, response) => {
    while (!hasStalled && sentMb < MOST_MB) {
      sentMb++;
      if (!response.write(megabyte)) await once(response, "drain");
    }
    response.end();
  };
  // Uncompressed, or the edge would squeeze all of it into the sockets on the way.
  const reply = await fetch(`${vault.url}/broker/1/ok`, {
    headers: { "X-API-Key": agent.token, "Accept-Encoding": "identity" },
  });

  // The upstream stalls once the sockets on the way are full, which is at some tens of MB.
  while (!hasStalled) {
    const before = sentMb;
    await sleep(500);
    hasStalled = sentMb === before;
  }
  expect(sentMb).toBeLessThan(MOST_MB);

  // The answer must outlive a garbage collection while it waits.
  await collectGarbage();
  let received = 0;
  for await (const part of reply.body) received += part.length;
  expect(received).toBe(sentMb * megabyte.length);
});

test("the MCP tool makes one call, and cannot leave the broker", async () => {
  const { call } = await mcpOverHttp(vault, agent);
  answer = ({ headers, body }, response) => response.end(`${body} ${headers.authorization}`);
  expect(await call("call_service", { entry: "Service", method: "POST", path: "/ok", body: "{}" })).toMatchObject({
    status: 200,
    body: "{} Bearer [masked]",
  });
  expect((await call("call_service", { entry: 1, path: "/../../api/entries" })).error).toContain("leads out");
});

describe("the upstream is hung up on when the agent leaves", () => {
  /** Has the upstream stall, after `start`. Resolves when a call has arrived, with a promise of its end. */
  const stalledCall = (start) =>
    new Promise((arrived) => {
      answer = (_, response) => {
        if (start) response.write(start);
        arrived({ hungUp: once(response, "close").then(() => !response.writableEnded) });
      };
    });
  const ask = (path, body) =>
    request(vault.url + path, {
      method: "POST",
      headers: {
        Authorization: `Bearer ${agent.token}`,
        Accept: "application/json, text/event-stream",
        "Content-Type": "application/json",
      },
    })
      .on("error", () => undefined)
      .end(JSON.stringify(body));
  // workerd takes a plain close for a half-close, until it next has something to send.
  const leave = (asking) => (HOST !== "node" ? asking.socket.resetAndDestroy() : asking.destroy());
  const params = { name: "call_service", arguments: { entry: "Service", path: "/ok" } };

  describe.each([
    ["/broker/Service/ok", {}],
    ["/mcp", { jsonrpc: "2.0", id: 1, method: "tools/call", params }],
  ])("%s", (path, body) => {
    test.each([
      ["before the answer", undefined],
      ["in the answer", "data: the first event\n\n"],
    ])("%s", async (_, start) => {
      const stalled = stalledCall(start);
      const asking = ask(path, body);
      const { hungUp } = await stalled;
      await collectGarbage();
      leave(asking);
      expect(await hungUp).toBe(true);
    });

    test("as soon as it has asked", async () => {
      const open = new Set();
      answer = ({ url }, response) =>
        url.endsWith("later") ? response.end() : open.add(response.on("close", () => open.delete(response)));
      const asking = ask(path, body);
      await once(asking, "finish");
      leave(asking);
      // Time for the first call to go upstream, if it is going to.
      for (let i = 0; i < 5; i++) await raw("/broker/Service/ok/later");
      await expect.poll(() => open.size).toBe(0);
    });
  });
});

test("unless the vault allows it, no private address can be named", async () => {
  const strict = await freshVault();
  for (const base_url of [
    upstream.url,
    upstream.url.replace("http:", "https:"),
    "https://localhost",
    "https://[::1]",
    "https://2130706433",
    "https://[::ffff:127.0.0.1]",
  ]) {
    const entry = { name: "X", fields: { key: SECRET }, broker: { base_url, field: "key" } };
    expect(refusal(await strict.signed("POST", "/api/entries", entry)), base_url).toBe("400 egress");
    expect(refusal(await strict.signed("POST", "/api/webhooks", { url: base_url, events: ["*"] })), base_url).toBe(
      "400 egress",
    );
  }
});
