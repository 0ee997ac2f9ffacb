// The proxy of `covault run --proxy`. It reads the connections to brokered hosts, with the run's own certificate, and
// tunnels all others unread. Its password is in the command's environment, and nowhere else.
import { randomBytes } from "node:crypto";
import { type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import { createServer as createTlsServer, type Server as TlsServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import type { Duplex } from "node:stream";
import { admit, readSmallForm } from "../broker/admit.ts";
import { codeOf, forward } from "../broker/forward.ts";
import { NO_TIME_LIMITS, startServer } from "../broker/listener.ts";
import { RecentMap } from "../broker/recent.ts";
import { Redirects } from "../broker/redirects.ts";
import { Refusal, refuse } from "../broker/refusal.ts";
import { isSame } from "../broker/stand-in.ts";
import { atEndOfRun } from "../cleanup.ts";
import { showNotice } from "../notice.ts";
import type { Certificates } from "./certificates.ts";
import { type Direct, join, type Passing, UserProxyError } from "./direct.ts";
import { chooseRoute, fits, type Route } from "./routes.ts";

const CHALLENGE = 'Basic realm="covault run"';
const NO_PASSWORD = "covault run: This proxy is only for the processes of one run.\n";
const NO_UPGRADE = "The broker carries no WebSocket. Give the program the value itself, with cvt://ENTRY/FIELD.";
const NO_HTTP2 =
  "The client speaks only HTTP/2, as gRPC does, and the broker cannot carry that. Use its REST transport.";
const NOT_TRUSTED =
  "The client hung up, probably because it does not trust this run's certificate. Have it read the file that SSL_CERT_FILE names, or give it cvt+broker://ENTRY/url.";

/** Starts the proxy, and returns its URL with the password in it. */
export async function startProxy(
  routes: readonly Route[],
  certificates: Certificates,
  direct: Direct,
): Promise<string> {
  const password = randomBytes(24).toString("hex");
  const router = new Router(routes, certificates, direct);
  const server = await startServer({ host: "127.0.0.1", port: 0 });

  function hasPassword({ headers }: IncomingMessage): boolean {
    const given = /^basic +(\S+)$/i.exec(headers["proxy-authorization"] ?? "")?.[1] ?? "";
    return isSame(Buffer.from(given, "base64").toString(), `covault:${password}`);
  }

  server.on("connect", (request: IncomingMessage, socket: Socket, head: Buffer) => {
    router.hold(socket).unshift(head);
    if (hasPassword(request)) router.connect(request, socket);
    else endWith(socket, 407, NO_PASSWORD);
  });
  // Some clients, such as axios, send the whole URL in place of asking for a tunnel.
  server.on("request", (request: IncomingMessage, response: ServerResponse) => {
    const [, origin = "", rest = ""] = /^(https?:\/\/[^/?]+)(.*)$/i.exec(request.url ?? "") ?? [];
    request.url = rest.replace(/^\/?/, "/");
    if (!hasPassword(request)) response.writeHead(407, { "Proxy-Authenticate": CHALLENGE }).end(NO_PASSWORD);
    else if (!URL.canParse(origin)) refuse(request, response, new Refusal(400, "A proxy takes a whole URL."));
    else router.call(new URL(new URL(origin).origin), request, response);
  });
  return `http://covault:${password}@127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Takes each tunnel and call that has shown the password, and sends it on its way. */
class Router {
  readonly #routes: readonly Route[];
  readonly #direct: Direct;
  /** By origin. None of them listens: each is handed the tunnels to its host. */
  readonly #servers = new Map<string, TlsServer>();
  readonly #sockets = new Set<Duplex>();
  readonly #redirects: Redirects;
  readonly #told = new RecentMap<string, true>();

  constructor(routes: readonly Route[], certificates: Certificates, direct: Direct) {
    this.#routes = routes;
    this.#direct = direct;
    this.#redirects = new Redirects(routes.map(({ service }) => service));
    for (const origin of new Set(routes.map(({ base }) => base.origin))) {
      this.#servers.set(origin, this.#serverFor(new URL(origin), certificates));
    }
    atEndOfRun(() => {
      for (const socket of this.#sockets) socket.destroy();
    });
  }

  /** Takes over a connection that has left its HTTP server, so that it ends with the run. */
  hold<Held extends Duplex>(socket: Held): Held {
    this.#sockets.add(socket);
    socket.on("close", () => this.#sockets.delete(socket));
    return socket.on("error", () => socket.destroy());
  }

  async connect({ url = "", headers }: IncomingMessage, client: Socket): Promise<void> {
    const address = `https://${url}`;
    if (!/^[^/@?#]+:\d+$/.test(url) || !URL.canParse(address)) return endWith(client, 400, "Give a host and a port.\n");
    const target = new URL(address);
    const server = this.#servers.get(target.origin);
    try {
      const real = server ? undefined : this.hold(await this.#direct.dial(target));
      // The preloaded script starts TLS without waiting, and would take our answer for a part of it.
      if (!("covault-no-answer" in headers)) client.write("HTTP/1.1 200 Connection established\r\n\r\n");
      if (real) return join(client, real);
      // Otherwise a client that hangs up during the handshake would leave its connection open.
      client.allowHalfOpen = false;
      server?.emit("connection", client);
    } catch (error) {
      // Clients show only the status of a refused tunnel, which would hide whose refusal it was.
      if (error instanceof UserProxyError && !client.destroyed) {
        this.#tell(target, `It could not be reached (${error.code}). Check that proxy, and your HTTPS_PROXY.`);
      }
      endWith(client, 502, `covault run: ${target.host} could not be reached (${codeOf(error)}).\n`);
    }
  }

  async call(origin: URL, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const passOn = (passing: Passing): Promise<void> =>
      this.#direct.call(origin, request, response, passing).catch(unreachable(origin));
    try {
      const routes = this.#routesAt(origin);
      const [path = ""] = (request.url ?? "").split("?");
      if (this.#redirects.originOf(origin.host, path) && !routes.some((route) => fits(route, path))) {
        return await passOn(this.#redirects.passingTo(origin));
      }

      const form = routes.length > 0 ? await readSmallForm(request) : undefined;
      const route = chooseRoute(routes, request, form?.toString("latin1") ?? "");
      if (!route) return await passOn({ body: form });

      const call = admit(request, route.base, route.service, { form, needsKey: false });
      const onRefusal = (message: string): void => this.#tell(origin, message);
      const onRedirect = (location: string): void => this.#redirects.add(location);
      await forward(route.service, { ...call, host: route.host, onRefusal, onRedirect }, request, response);
    } catch (error) {
      // An answer that is cut short must look it, and not end as if it were whole.
      if (!(error instanceof Refusal) || response.headersSent || response.destroyed) return void response.destroy();
      this.#tell(origin, error.problem);
      refuse(request, response, error);
    }
  }

  async #upgrade(origin: URL, request: IncomingMessage, client: Duplex): Promise<void> {
    try {
      if (chooseRoute(this.#routesAt(origin), request, "")) throw new Refusal(403, NO_UPGRADE);
      await this.#direct.upgrade(origin, request, client).catch(unreachable(origin));
    } catch (error) {
      const { status, message, problem } = error as Refusal;
      this.#tell(origin, problem);
      endWith(client, status, `${message}\n`);
    }
  }

  #serverFor(origin: URL, { cert, key }: Certificates): TlsServer {
    const server = createTlsServer({ cert, key, ALPNProtocols: ["http/1.1"], ...NO_TIME_LIMITS });
    let hasServed = false;
    server.on("request", (request: IncomingMessage, response: ServerResponse) => {
      hasServed = true;
      this.call(origin, request, response);
    });
    server.on("upgrade", (request: IncomingMessage, client: Duplex, head: Buffer) => {
      hasServed = true;
      this.hold(client).unshift(head);
      this.#upgrade(origin, request, client);
    });

    // Most clients say why they give up. Node's only hangs up, which a client with a spare connection does too.
    server.on("tlsClientError", ({ code = "" }: NodeJS.ErrnoException) => {
      if (code.includes("APPLICATION_PROTOCOL")) this.#tell(origin, NO_HTTP2);
      else if (code.includes("ALERT") || !hasServed) this.#tell(origin, NOT_TRUSTED);
    });
    server.on("secureConnection", (socket) => socket.on("end", () => hasServed || this.#tell(origin, NOT_TRUSTED)));
    return server;
  }

  #routesAt({ origin }: URL): Route[] {
    return this.#routes.filter(({ base }) => base.origin === origin);
  }

  /** A client may hide an error, or try again many times. So each trouble gets one line of ours. */
  #tell({ host }: URL, problem: string): void {
    const line = `${host}: ${problem}`;
    if (!this.#told.has(line)) showNotice(line);
    this.#told.set(line, true);
  }
}

function unreachable(origin: URL): (error: unknown) => never {
  return (error) => {
    const problem = `A call that is not brokered did not reach ${origin.origin} (${codeOf(error)}). Try it without covault run.`;
    throw new Refusal(502, problem);
  };
}

function endWith(socket: Duplex, status: number, text: string): void {
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    ...(status === 407 ? [`Proxy-Authenticate: ${CHALLENGE}`] : []),
    "Connection: close",
    "Content-Type: text/plain",
    `Content-Length: ${Buffer.byteLength(text)}`,
  ];
  socket.resume().end(`${head.join("\r\n")}\r\n\r\n${text}`);
}
