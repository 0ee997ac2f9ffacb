import { once } from "node:events";
import { createServer } from "node:net";
import { setImmediate as turn } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { quickTransport } from "../../src/cli/run/loopback.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";

const BODY = '{"a":"größe"}';
const HEAD = "HTTP/1.1 429 Too Many Requests\r\nretry-after:  3 \r\n";
const FRAMED = {
  "by length": Buffer.from(`${HEAD}Content-Length: 15\r\n\r\n${BODY}`),
  // The first chunk ends inside a character.
  "in chunks": Buffer.from(
    `${HEAD}Transfer-Encoding: chunked\r\n\r\n9;note\r\n{"a":"gr\xc3\r\n6\r\n\xb6\xc3\x9fe"}\r\n0\r\n`,
    "latin1",
  ),
};

const ask = (url, options) => quickTransport({ url, method: "GET", headers: {}, timeoutMs: 20_000, ...options });

/** Gives the URL of a server that hands over each socket once a request has come. */
async function bareServer(answer) {
  const server = createServer({ noDelay: true }, (socket) =>
    socket.on("error", () => {}).once("data", () => answer(socket)),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  return `http://localhost:${server.address().port}/`;
}

test("Node's own server reads the request as it was meant", async () => {
  const server = await mockServer((_, response) => sendJson(response, 200, { long: "é".repeat(500_000) }));
  const reply = await ask(`${server.url}/a b?c=d`, { method: "POST", headers: { Authorization: "x" }, body: BODY });
  expect(JSON.parse(reply.body).long).toBe("é".repeat(500_000));
  const headers = { host: new URL(server.url).host, authorization: "x" };
  expect(server.seen).toMatchObject([{ method: "POST", url: "/a%20b?c=d", headers, body: BODY }]);
});

test.each([
  ...Object.entries(FRAMED),
  ["after hints", Buffer.from(`HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${FRAMED["by length"]}`)],
  ["by closing", Buffer.from(`${HEAD}\r\n${BODY}`)],
])("a reply framed %s is read, though it comes a byte at a time", async (framing, bytes) => {
  const url = await bareServer(async (socket) => {
    for (const byte of bytes) await turn(socket.write(Buffer.of(byte)));
    if (framing === "by closing") socket.end();
  });
  const { status, header, body } = await ask(url);
  expect([status, header("Retry-After"), header("Link"), body]).toEqual([429, "3", undefined, BODY]);
});

test("a reply that is cut off anywhere, or malformed, is refused", async () => {
  const chunked = `${HEAD}Transfer-Encoding: chunked\r\n\r\n`;
  const replies = [
    ...Object.values(FRAMED).flatMap((bytes) => Array.from(bytes, (_, length) => bytes.subarray(0, length))),
    "SSH-2.0 200\r\n\r\n{}",
    "HTTP/1.1 fine\r\n\r\n{}",
    `${HEAD}Content-Length: 1\r\n\r\n{}`,
    `${HEAD}Content-Length: two\r\n\r\n{}`,
    `${chunked}1\r\n{}\r\n0\r\n\r\n`,
    `${chunked}-6\r\n{}\r\n0\r\n\r\n`,
    `${chunked}xyz\r\n{}\r\n0\r\n\r\n`,
  ];
  const url = await bareServer((socket) => socket.end(replies.pop()));
  while (replies.length > 0) await expect(ask(url)).rejects.toMatchObject({ code: "EPROTO" });
});

test("a reply is judged at once, though its socket stays open", async () => {
  const given = async (reply) => ask(await bareServer((socket) => socket.write(reply)));
  expect(await given(`${FRAMED["by length"]}\r\n`)).toMatchObject({ body: BODY });
  expect(await given("HTTP/1.1 204 No Content\r\n\r\n")).toMatchObject({ status: 204, body: "" });
  await expect(given("SSH-2.0-x\r\n")).rejects.toMatchObject({ code: "EPROTO" });
});

test("a server that stalls is hung up on", async () => {
  let closed;
  const url = await bareServer((socket) => {
    closed = once(socket, "close");
    socket.write(HEAD);
  });
  await expect(ask(url, { timeoutMs: 300 })).rejects.toMatchObject({ name: "TimeoutError" });
  await closed;
});
