import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, beforeAll, onTestFinished } from "vitest";

/** A server on loopback, for one test. `seen` lists the requests, with their bodies. */
export async function mockServer(answer) {
  const mock = await startMockServer(answer);
  onTestFinished(mock.stop);
  return mock;
}

/** The same, for all the tests of a file. */
export function sharedMockServer(answer) {
  const mock = {};
  beforeAll(async () => {
    Object.assign(mock, await startMockServer(answer));
  });
  afterAll(() => mock.stop());
  return mock;
}

export async function startMockServer(answer) {
  const seen = [];
  const server = createServer(async (request, response) => {
    const chunks = await request.toArray().catch(() => []);
    const call = {
      method: request.method,
      url: request.url,
      headers: request.headers,
      body: Buffer.concat(chunks).toString(),
    };
    seen.push(call);
    answer(call, response, seen.length);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const stop = () => server.close().closeAllConnections();
  return { url: `http://127.0.0.1:${server.address().port}`, seen, stop };
}

export function sendJson(response, status, body, headers = {}) {
  response.writeHead(status, { "Content-Type": "application/json", ...headers }).end(JSON.stringify(body));
}
