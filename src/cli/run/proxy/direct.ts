// Carries what is not brokered to its real host, through the user's own proxy if there is one.
import { once, setMaxListeners } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { connect, isIP, type Socket } from "node:net";
import { addAbortSignal, type Duplex } from "node:stream";
import { pipeline } from "node:stream/promises";
import { connect as connectTls, createSecureContext, type SecureContext } from "node:tls";
import { LOOPBACK_HOST } from "../../../client/connection.ts";
import { SAFE_METHODS } from "../../../protocol/broker/settings.ts";
import { type UserProxy, userProxyFor } from "../../connection/proxy.ts";
import { lookupOptionsFor } from "../../connection/request.ts";
import { codeOf, discardRest, hasBody } from "../broker/forward.ts";
import { covers } from "../broker/no-proxy.ts";
import { atEndOfRun } from "../cleanup.ts";
import { anyOf, type Roots, rootsFor } from "./trust.ts";

/** These are for the connection to us. Node frames the body again as the other headers say. */
const ENDS_AT_PROXY = /^(proxy-.*|connection|keep-alive|expect)$/i;
const IDLE_SOCKET_MS = 4000;

/** The user's own proxy gave no tunnel. Its `code` says why, since only that of an error is shown. */
export class UserProxyError extends Error {
  readonly code = this.message;
}

export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, "");
}

export function portOf(url: URL): number {
  return Number(url.port) || (url.protocol === "https:" ? 443 : 80);
}

function requestTo({ url }: UserProxy, options: https.RequestOptions): http.ClientRequest {
  // Node would take the name for TLS from the Host header, which is not the proxy's.
  const servername = isIP(hostOf(url)) ? "" : url.hostname;
  return (url.protocol === "https:" ? https : http).request(url.origin, { ...options, servername, agent: false });
}

async function tunnelThrough(proxy: UserProxy, target: URL, signal: AbortSignal): Promise<Socket> {
  const path = `${target.hostname}:${portOf(target)}`;
  const asking = requestTo(proxy, { method: "CONNECT", path, headers: { ...proxy.headers, Host: path }, signal });
  const answered = once(asking.end(), "connect").catch((error) => {
    throw new UserProxyError(`your own proxy: ${codeOf(error)}`);
  });
  const [reply, socket, head] = (await answered) as [http.IncomingMessage, Socket, Buffer];
  if (reply.statusCode !== 200) {
    socket.destroy();
    throw new UserProxyError(`your own proxy answered ${reply.statusCode}`);
  }
  socket.unshift(head);
  return addAbortSignal(signal, socket);
}

/** Joins two connections until both have ended, or either fails. */
export function join(one: Duplex, other: Duplex): void {
  Promise.all([pipeline(one, other), pipeline(other, one)]).catch(() => {
    one.destroy();
    other.destroy();
  });
}

export interface Passing {
  /** The body, if it has already been read. */
  body?: Buffer;
  /** Whether to leave out a header that has this value. */
  omits?(value: string): boolean;
  onRedirect?(location: string): void;
}

/** Passes calls on to their real hosts as they came. */
export class Direct {
  readonly #roots: Roots;
  readonly #exemptions: readonly string[];
  /** By the names of its roots. Each is made when it is first needed, and only once, because reading the roots is slow. */
  readonly #contexts = new Map<string, SecureContext>();
  readonly #agent = new https.Agent({ keepAlive: true, timeout: IDLE_SOCKET_MS });
  readonly #closing = new AbortController();

  /** `exemptions` are the patterns of the user's NO_PROXY. */
  constructor(roots: Roots, exemptions: readonly string[]) {
    this.#roots = roots;
    this.#exemptions = exemptions;
    setMaxListeners(0, this.#closing.signal);
    // Even a connection that is still being opened would keep the run from exiting.
    atEndOfRun(() => {
      this.#closing.abort();
      this.#agent.destroy();
    });

    const createConnection = (
      { host = "", port }: https.RequestOptions,
      done: (...result: unknown[]) => void,
    ): void => {
      const target = new URL(`https://${isIP(host ?? "") === 6 ? `[${host}]` : host}:${port}`);
      this.#dialTls(target).then((socket) => done(null, socket), done);
    };
    Object.assign(this.#agent, { createConnection });
  }

  /** Opens a connection that carries bytes to the host and port of `target`. */
  async dial(target: URL): Promise<Socket> {
    const { signal } = this.#closing;
    const proxy = this.#proxyFor(target);
    if (proxy) return tunnelThrough(proxy, target, signal);

    const address = { host: hostOf(target), port: portOf(target), ...lookupOptionsFor(target) };
    const socket = addAbortSignal(signal, connect({ ...address, allowHalfOpen: true, noDelay: true }));
    await once(socket, "connect");
    return socket;
  }

  /** It throws if no answer comes. */
  async call(
    origin: URL,
    request: http.IncomingMessage,
    response: http.ServerResponse,
    passing: Passing,
  ): Promise<void> {
    const { body, omits, onRedirect } = passing;
    const headers = passedOn(request.rawHeaders, omits);
    const isSafe = SAFE_METHODS.includes(request.method ?? "");
    // Node would give such a request an empty chunked body, which some servers refuse.
    if (!hasBody(request) && !isSafe && request.method !== "DELETE") headers.push("Content-Length", "0");

    const outgoing = this.#open(origin, request, headers);
    response.on("close", () => {
      if (!response.writableFinished || !request.readableEnded) outgoing.destroy();
      discardRest(request);
    });
    if (body) outgoing.end(body);
    else request.pipe(outgoing);

    let reply: http.IncomingMessage;
    try {
      reply = await new Promise((resolve, reject) => outgoing.on("response", resolve).on("error", reject));
    } catch (error) {
      // The host may close an idle connection just as it is used again.
      const canRepeat = outgoing.reusedSocket && isSafe && !hasBody(request) && !response.destroyed;
      if (canRepeat) return this.call(origin, request, response, passing);
      throw error;
    }
    if (reply.headers.location) onRedirect?.(reply.headers.location);
    response.writeHead(reply.statusCode ?? 502, reply.statusMessage, passedOn(reply.rawHeaders)).flushHeaders();
    await pipeline(reply, response);
  }

  /** For a WebSocket and the like. After its head, the connection is the client's own. */
  async upgrade(origin: URL, { method, url, rawHeaders }: http.IncomingMessage, client: Duplex): Promise<void> {
    const server = await this.#dialTls(origin);
    const lines = pairsOf(rawHeaders).map(([name, value]) => `${name}: ${value}\r\n`);
    server.write(`${method} ${url} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1");
    join(client, server);
  }

  /** A proxy on another machine cannot reach this one's loopback. */
  #proxyFor(target: URL): UserProxy | undefined {
    const isExempt = this.#exemptions.some((pattern) => covers(pattern, hostOf(target), portOf(target)));
    return isExempt || LOOPBACK_HOST.test(target.hostname) ? undefined : userProxyFor(target);
  }

  #open(origin: URL, { method, url: path }: http.IncomingMessage, headers: string[]): http.ClientRequest {
    if (origin.protocol === "https:") return https.request(origin, { method, path, headers, agent: this.#agent });

    const proxy = this.#proxyFor(origin);
    if (!proxy) return http.request(origin, { method, path, headers, agent: false, ...lookupOptionsFor(origin) });
    const login = Object.entries(proxy.headers).flat();
    return requestTo(proxy, { method, path: origin.origin + path, headers: [...headers, ...login] });
  }

  async #dialTls(target: URL): Promise<Socket> {
    const host = hostOf(target);
    const socket = await this.dial(target);
    const roots = rootsFor(target, this.#roots);
    const names = [...roots.keys()].join();
    const secureContext = this.#contexts.get(names) ?? createSecureContext({ ca: anyOf(roots) });
    this.#contexts.set(names, secureContext);
    const secured = connectTls({ socket, host, servername: isIP(host) ? "" : host, secureContext });
    await once(secured, "secureConnect");
    return secured;
  }
}

function pairsOf(rawHeaders: readonly string[]): [name: string, value: string][] {
  return rawHeaders.flatMap((name, i) => (i % 2 === 0 ? [[name, rawHeaders[i + 1] ?? ""]] : []));
}

function passedOn(rawHeaders: readonly string[], omits?: Passing["omits"]): string[] {
  return pairsOf(rawHeaders).flatMap(([name, value]) =>
    ENDS_AT_PROXY.test(name) || omits?.(value) ? [] : [name, value],
  );
}
