// A listener is an HTTP server on this machine that stands for one entry's service until the run ends.
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo, ListenOptions, Server as NetServer } from "node:net";
import { CliError } from "../../framework/errors.ts";
import { atEndOfRun } from "../cleanup.ts";
import { admit, type Call, readSmallForm } from "./admit.ts";
import { forward, type Service } from "./forward.ts";
import { Refusal, refuse } from "./refusal.ts";

export interface Options {
  /** The URL by which clients know the service, if it is not the listener's own origin. It may be only a path. */
  base?: string;
  /** Returns another URL for a call that is not meant for this service. The client is redirected there. */
  divert?(call: Call): string | undefined;
}

type Handler = (call: Call, request: IncomingMessage, response: ServerResponse) => Promise<void>;

/** Listens on a free port of loopback, and returns the origin. */
export function listenOnPort(service: Service, { base = "/", divert }: Options = {}): Promise<string> {
  return serveOnPort(service, base, forwarder(service, divert));
}

/** Like `listenOnPort`, but it forwards nothing. A request that has the key gets the JSON of `answer`. */
export function listenWithAnswer(service: Service, answer: () => Promise<object>): Promise<string> {
  return serveOnPort(service, "/", async (_call, _request, response) => {
    const body = JSON.stringify(await answer());
    response.writeHead(200, { "Content-Type": "application/json" }).end(body);
  });
}

function forwarder(service: Service, divert?: Options["divert"]): Handler {
  return async (call, request, response) => {
    const elsewhere = divert?.(call);
    if (elsewhere) response.writeHead(307, { Location: elsewhere }).end();
    else await forward(service, call, request, response);
  };
}

async function serveOnPort(service: Service, base: string, handle: Handler): Promise<string> {
  const server = await startServer({ host: "127.0.0.1", port: 0 });
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const baseUrl = new URL(base, origin);
  serve(server, async (request, response) => {
    const call = admit(request, baseUrl, service, { form: await readSmallForm(request), needsKey: true });
    await handle(call, request, response);
  });
  return origin;
}

/** How long an upload may take, or a connection stay idle, is for the client and the vault to say. */
export const NO_TIME_LIMITS = { requestTimeout: 0, keepAliveTimeout: 0 };

export async function startServer(address: ListenOptions): Promise<Server> {
  const server = createServer(NO_TIME_LIMITS);
  atEndOfRun(() => server.close().closeAllConnections());
  await listen(server, address);
  return server;
}

export async function listen(server: NetServer, address: ListenOptions): Promise<void> {
  try {
    await once(server.listen(address), "listening");
  } catch (error) {
    const message = `The broker's listener could not be started (${(error as NodeJS.ErrnoException).code}).`;
    throw new CliError("failed", message, "Check that programs here may listen on loopback.");
  }
  // A failure to accept one connection must not end the run.
  server.on("error", () => undefined);
}

/** Has `answer` take each of the server's requests. It may throw a `Refusal`. */
export function serve(
  server: Server,
  answer: (request: IncomingMessage, response: ServerResponse) => Promise<void>,
): void {
  server.on("request", async (request: IncomingMessage, response: ServerResponse) => {
    try {
      await answer(request, response);
    } catch (error) {
      // An answer that is cut short must look it, and not end as if it were whole.
      if (error instanceof Refusal && !response.headersSent) refuse(request, response, error);
      else response.destroy();
    }
  });
}
