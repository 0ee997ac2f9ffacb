// Where the broker finds the token and puts the secret, and that a request and its answer cross it intact.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { gzipSync } from "node:zlib";
import { beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { HOST } from "../support/hosts.ts";
import { sharedMockServer } from "../support/mock-server.ts";
import { ok, sharedVault } from "../support/vault.ts";

const SECRET = "12:sk/re'al+key=0123";
const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
let answer;
let agent;
const upstream = sharedMockServer((call, response) => answer(call, response));

function create(broker, secret = SECRET) {
  const fields = { username: "ada", key: { use_only: true, value: secret } };
  const settings = { base_url: upstream.url, field: "key", methods: ["GET", "HEAD", "POST", "DELETE"], ...broker };
  return vault.signed("POST", "/api/entries", {
    name: crypto.randomUUID(),
    scopes: agent.scope,
    fields,
    broker: settings,
  });
}

/** Makes an entry, and returns a function that calls through it with exactly the path and headers given. */
async function brokerWith(broker = {}, secret = SECRET) {
  const { id } = ok(await create(broker, secret));
  const call = (path, { method = "GET", body, key = { Authorization: `Bearer ${agent.token}` }, headers } = {}) =>
    new Promise((resolve, reject) => {
      const options = { path: `/broker/${id}${path}`, method, headers: { ...key, ...headers }, agent: false };
      request(vault.url, options, async (reply) => {
        const bytes = Buffer.concat(await reply.toArray());
        resolve({ status: reply.statusCode, headers: reply.headers, bytes, text: bytes.toString() });
      })
        .on("error", reject)
        .end(body);
    });
  return Object.assign(call, { id, url: `${vault.url}/broker/${id}` });
}

beforeAll(async () => {
  agent = await vault.addAgent("Agent");
});
beforeEach(() => {
  upstream.seen.length = 0;
  answer = (_, response) => response.end("fine");
});

test("the token is found wherever a client puts its key, and nowhere else", async () => {
  const call = await brokerWith({ header: "X-Goog-Api-Key" });
  const { token } = agent;
  for (const key of [
    { Authorization: `bearer ${token}` },
    { Authorization: `token ${token}` },
    { Authorization: token },
    { Authorization: `Basic ${btoa(`anyone:${token}`)}` },
    { Authorization: `Basic ${btoa(`${token}:`)}` },
    { "X-API-Key": token, Authorization: "Bearer unused" },
    { "x-goog-api-key": token },
  ]) {
    expect((await call("/", { key })).text).toBe("fine");
    const { headers } = upstream.seen.pop();
    expect([headers["x-goog-api-key"], headers.authorization, headers["x-api-key"]]).toEqual([
      SECRET,
      undefined,
      undefined,
    ]);
  }
  for (const key of [{}, { "X-Other": token }, { Cookie: `a=${token}` }, { Authorization: "Basic !" }]) {
    const { status, headers } = await call("/", { key });
    expect([status, headers["www-authenticate"]]).toEqual([401, 'Basic realm="Covault", Bearer']);
  }
  expect((await call("/", { key: { "Sec-Fetch-Site": "cross-site" } })).headers["www-authenticate"]).toBe("Bearer");
  expect(upstream.seen).toEqual([]);
});

describe("the secret", () => {
  const echo = ({ url, headers: { authorization = "" } }, response) => {
    const decoded = Buffer.from(authorization.slice(6), "base64").toString();
    response.writeHead(200, { Link: `<${url}&page=2>; rel="next"` }).end(`${url} ${authorization} ${decoded}`.trim());
  };

  test.each([{ username: "ada" }, { username_field: "username" }])("goes in Basic with %j", async (user) => {
    const call = await brokerWith({ auth: "basic", ...user }, "pässword 1 ");
    answer = echo;
    expect((await call("/a")).text).toBe("/a Basic [masked] ada:[masked]");
    expect(upstream.seen[0].headers.authorization).toBe(`Basic ${Buffer.from("ada:pässword 1 ").toString("base64")}`);
  });

  test.each([
    ["ada:hunter22", "ada:[masked]"],
    ["sk_live_key:", "[masked]:"],
  ])("that was encoded by hand from %s is scrubbed decoded too", async (pair, expected) => {
    const call = await brokerWith({ prefix: "Basic " }, btoa(pair));
    answer = echo;
    expect((await call("/a")).text).toBe(`/a Basic [masked] ${expected}`);
  });

  test("goes in the query, over the agent's own, and stays out of links", async () => {
    const call = await brokerWith({ auth: "query", param: "key" });
    answer = echo;
    const { text, headers } = await call(`/a?x=a+b%20c&key=${agent.token}&k%65y=2&key[]=3&y`);
    expect(upstream.seen[0].url).toBe("/a?x=a+b%20c&y&key=12%3Ask%2Fre%27al%2Bkey%3D0123");
    expect(text).toBe("/a?x=a+b%20c&y&key=[masked]");
    expect(headers.link).toBe(`<${call.url}/a?x=a+b%20c&y&page=2>; rel="next"`);
  });

  test("goes in the path, and stays out of links and errors", async () => {
    const call = await brokerWith({ auth: "path", base_url: `${upstream.url}/bot{secret}` });
    answer = echo;
    const { text, headers } = await call("/getMe?a");
    expect(upstream.seen[0].url).toBe("/bot12:sk%2Fre'al%2Bkey%3D0123/getMe?a");
    expect([text, headers.link]).toEqual(["/bot[masked]/getMe?a", `<${call.url}/getMe?a&page=2>; rel="next"`]);

    answer = (_, response) => response.destroy();
    const failed = await call("/getMe", { method: "POST" });
    expect(failed.status).toBe(502);
    expect(failed.text + JSON.stringify(ok(await vault.get("/api/audit")))).not.toContain("key%3D0123");
  });
});

test("settings that contradict each other are refused, and every preset is accepted", async () => {
  for (const broker of [
    { auth: "basic" },
    { auth: "basic", username: "a", username_field: "username" },
    { auth: "basic", username: "a:b" },
    { auth: "basic", username_field: "missing" },
    { auth: "basic", username: "a", header: "X-Key" },
    { auth: "query" },
    { param: "key" },
    { auth: "path" },
    { auth: "path", base_url: "https://{secret}.example.com/" },
    { git: { push: ["main"] } },
    { preset: "GitHub" },
  ]) {
    expect((await create(broker)).status, JSON.stringify(broker)).toBe(400);
  }
  for (const [preset, { settings }] of Object.entries(BROKER_PRESETS)) {
    expect(ok(await create({ ...settings, preset })).broker).toMatchObject(settings);
  }
});

test("a request that holds the token anywhere else is refused, and the token never arrives", async () => {
  const call = await brokerWith();
  const { token } = agent;
  const post = (body, headers = {}) => call("/", { method: "POST", body, headers });
  for (const { status, text } of [
    await call(`/a?t=${token.replace("_", "%5F")}`),
    await call(`/${Buffer.from(token).toString("hex")}`),
    await call("/", { headers: { [token]: "1" } }),
    await post(`channel=a&token=${token}`),
    await post(gzipSync(JSON.stringify({ token })), { "Content-Encoding": "gzip" }),
  ]) {
    expect([status, JSON.parse(text).reason]).toEqual([400, "token_in_request"]);
  }
  expect(upstream.seen).toEqual([]);

  const streamed = await post(`${"x".repeat(2 ** 21)}${token}`, { "Transfer-Encoding": "chunked" });
  expect([streamed.status, JSON.parse(streamed.text).reason]).toEqual([400, "token_in_request"]);
  // The mock records no body for a request that broke off.
  await expect.poll(() => upstream.seen.map(({ body }) => body.length)).toEqual([0]);
});

test("an upload that the agent breaks off does not reach the service as a whole one", async () => {
  let outcome;
  const service = createServer((incoming) => {
    incoming.once("data", () => upload.destroy());
    incoming.on("close", () => {
      outcome = incoming.complete ? "whole" : "broken";
    });
  });
  await once(service.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => service.close().closeAllConnections());

  const { url } = await brokerWith({ base_url: `http://127.0.0.1:${service.address().port}` });
  const upload = request(`${url}/`, { method: "POST", headers: { Authorization: `Bearer ${agent.token}` } });
  upload.on("error", () => undefined).write("the first half.");
  await expect.poll(() => outcome).toBe("broken");
});

test("an encoded slash passes if the path is allowed both as sent and as decoded", async () => {
  const call = await brokerWith({ paths: ["/repos", "/@acme%2fui"] });
  const allowed = ["/repos/a/b/contents/src%2Fmain.ts", "/@acme%2fui"];
  for (const path of allowed) expect((await call(path)).status, path).toBe(200);
  for (const path of ["/repos%2Fa", "/repos/a%2F..%2F..%2Fuser", "/repos/%2F", "/repos/a%252Fb", "/repos/a%2f."]) {
    expect((await call(path)).status, path).toBe(403);
  }
  expect(upstream.seen.map(({ url }) => url)).toEqual(allowed);
});

test("the service gets the request that was made, and the agent is told of anything left out", async () => {
  const call = await brokerWith();
  const large = randomBytes(2 ** 20).toString("hex");
  await call("/", { method: "POST", body: large, headers: { "User-Agent": "mine" } });
  await call("/", { method: "DELETE", body: "{}", headers: { "Content-Length": "2" } });
  const [posted, deleted] = upstream.seen;
  expect(posted.body === large).toBe(true);
  expect(posted.headers).toMatchObject({ "content-length": String(large.length), "user-agent": "mine" });
  expect(deleted).toMatchObject({ body: "{}", headers: { "user-agent": "covault" } });
  expect((await call("/", { body: "{}", headers: { "Content-Length": "2" } })).status).toBe(400);

  const sent = { "Set-Cookie": "a=b", Link: '<https://example.com/>; rel="help"', "Content-Length": "1234" };
  answer = (_, response) => response.writeHead(200, sent).end();
  const { headers } = await call("/", { method: "HEAD", headers: { Range: "bytes=0-1", Cookie: "a=b" } });
  expect(headers).toMatchObject({
    "x-covault-dropped-request-headers": "cookie, range",
    "x-covault-dropped-response-headers": "link, set-cookie",
    "content-length": "1234",
  });
});

test("a streamed answer that the service breaks off does not pass for a whole one", async () => {
  const { url } = await brokerWith();
  const log = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => log.mockRestore());
  let breakOff;
  answer = (_, response) => {
    response.write("the first half");
    breakOff = () => response.destroy();
  };
  const [reply] = await once(request(`${url}/`, { headers: { "X-API-Key": agent.token } }).end(), "response");
  const chunks = [];
  reply.on("data", (chunk) => chunks.push(chunk));
  breakOff();
  const ending = await once(reply, "end").catch(() => "aborted");
  expect(chunks.join("")).toBe("the first half\n[Covault: this answer was cut short]\n");
  if (HOST !== "node") return;
  expect(ending).toBe("aborted");
  expect(log).not.toHaveBeenCalled();
});

test("a redirect within the service names its place behind the broker", async () => {
  const call = await brokerWith();
  answer = ({ url }, response) =>
    response.writeHead(302, { Location: url === "/a/in" ? "b" : "https://example.com/" }).end();
  expect((await call("/a/in")).headers["x-covault-broker-location"]).toBe(`${call.url}/a/b`);
  expect((await call("/out")).headers["x-covault-broker-location"]).toBeUndefined();
});

test("an archive passes whole only where the owner allows it, and text is scrubbed even there", async () => {
  const [strict, lenient] = [await brokerWith(), await brokerWith({ archives: true })];
  const archive = gzipSync(SECRET, { level: 0 });
  answer = (_, response) => response.writeHead(200, { "Content-Type": "application/gzip" }).end(archive);
  expect((await strict("/")).status).toBe(502);
  expect((await lenient("/")).bytes).toEqual(archive);

  answer = (_, response) => response.writeHead(200, { "Content-Type": "application/gzip" }).end(SECRET);
  expect((await lenient("/")).text).toBe("[masked]");
  answer = (_, response) => response.writeHead(200, { "Content-Encoding": "gzip" }).end(archive);
  expect((await lenient("/")).text).toBe("[masked]");
  answer = (_, response) => response.end(Buffer.from(SECRET, "utf16le"));
  expect((await lenient("/")).status).toBe(502);
});

test("each call that can change something is recorded, without its query", async () => {
  const call = await brokerWith();
  for (const method of ["POST", "GET", "POST", "DELETE"]) await call("/things/1?private=1", { method });
  expect((await call("/things", { method: "PUT" })).status).toBe(403);

  const query = `/api/audit?action=entry.call&entry_id=${call.id}`;
  const records = ok(await vault.get(query));
  expect(records.map(({ method, path, agent_id }) => `${agent_id} ${method} ${path}`)).toEqual(
    ["DELETE", "POST", "POST"].map((method) => `${agent.id} ${method} /things/1`),
  );
  const outsider = await vault.addAgent("Other admin", { admin: true });
  expect(ok(await vault.get(query, outsider)).map(({ path }) => path)).toEqual([undefined, undefined, undefined]);
});
