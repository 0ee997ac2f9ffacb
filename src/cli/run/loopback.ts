// A vault on this machine answers in less time than node:http takes to load and warm up, so `run` asks it over a bare
// socket. Only the client's own calls come this way, one to a connection. All that crosses a network goes by node:https.
import type { Incoming, Transport } from "../../client/connection.ts";
import { nodeTransport, transportBy } from "../connection/transport.ts";
import { dial } from "./dial.ts";

const CRLF = "\r\n";
const VERSION = "HTTP/1.";

export const quickTransport: Transport = (outgoing) =>
  outgoing.url.startsWith("http:") ? overSocket(outgoing) : nodeTransport(outgoing);

const overSocket = transportBy(({ url, method, headers, body = "" }, address, resolve, reject) => {
  const { host, hostname, port, pathname, search } = new URL(url);
  const all = { Host: host, ...headers, "Content-Length": Buffer.byteLength(body), Connection: "close" };
  const lines = [`${method} ${pathname}${search} HTTP/1.1`, ...Object.entries(all).map((pair) => pair.join(": "))];

  const request = Buffer.from([...lines, "", body].join(CRLF));
  const socket = dial(address ?? (hostname === "[::1]" ? "::1" : hostname), Number(port || 80), request);
  let received = "";
  const settle = (ended: boolean): void => {
    const reply = readReply(received, ended);
    if (!reply && !ended && VERSION.startsWith(received.slice(0, VERSION.length))) return;
    setImmediate(() => socket.destroy());
    if (reply) resolve(reply);
    else reject(Object.assign(new Error("cut off, or not HTTP"), { code: "EPROTO" }));
  };
  socket.on("data", (chunk: Buffer) => {
    received += chunk.toString("latin1");
    settle(false);
  });
  socket.on("end", () => settle(true)).on("error", reject);
  return () => socket.destroy();
});

/** `bytes` has a character for each byte. Gives undefined unless they are one whole reply. */
function readReply(bytes: string, ended: boolean): Incoming | undefined {
  const end = bytes.indexOf(CRLF + CRLF);
  const [first = "", ...lines] = bytes.slice(0, end).split(CRLF);
  const status = Number(first.split(" ")[1]);
  if (end < 0 || !first.startsWith(VERSION) || !(status >= 100)) return undefined;
  const rest = bytes.slice(end + 2 * CRLF.length);
  if (status < 200) return readReply(rest, ended);
  const header = (name: string): string | undefined =>
    lines
      .find((line) => line.toLowerCase().startsWith(`${name.toLowerCase()}:`))
      ?.slice(name.length + 1)
      .trim();

  const length = status === 204 || status === 304 ? "0" : header("Content-Length");
  const body = header("Transfer-Encoding") ? joinChunks(rest) : unchunked(rest, length, ended);
  return body === undefined ? undefined : { status, header, body: Buffer.from(body, "latin1").toString() };
}

function unchunked(bytes: string, length: string | undefined, ended: boolean): string | undefined {
  if (length === undefined) return ended ? bytes : undefined;
  const size = Number(length);
  return size >= 0 && bytes.length >= size && bytes.slice(size).trim() === "" ? bytes.slice(0, size) : undefined;
}

function joinChunks(bytes: string): string | undefined {
  let body = "";
  for (let at = 0; ; ) {
    const lineEnd = bytes.indexOf(CRLF, at);
    const size = Number.parseInt(bytes.slice(at, lineEnd), 16);
    if (lineEnd < 0 || !(size >= 0)) return undefined;
    if (size === 0) return body;
    const start = lineEnd + CRLF.length;
    if (!bytes.startsWith(CRLF, start + size)) return undefined;
    body += bytes.slice(start, start + size);
    at = start + size + CRLF.length;
  }
}
