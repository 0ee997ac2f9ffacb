// What the Postgres relay and the SSH agent have in common: a local server, and asking the vault for a login.
import { createServer, type ListenOptions, type Server, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "../../../client/client.ts";
import { withRetries } from "../../../client/retry.ts";
import { waitingFor } from "../../connection/approval.ts";
import { connectionTo } from "../../connection/connect.ts";
import { nodeTransport } from "../../connection/transport.ts";
import type { Service } from "../broker/forward.ts";
import { listen } from "../broker/listener.ts";
import { atEndOfRun } from "../cleanup.ts";
import { showNotice } from "../notice.ts";

/** A pool tries again and again, so the same text is shown only once in this time. */
const QUIET_MS = 30_000;
const shownLately = new Set<string>();

/** `signal` aborts when the connection closes. If `handle` throws, the connection is ended without a word. */
export async function serveSockets(
  address: ListenOptions,
  handle: (socket: Socket, signal: AbortSignal) => Promise<void>,
): Promise<Server> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    const closed = new AbortController();
    sockets.add(socket);
    socket.on("error", () => undefined);
    socket.on("close", () => {
      sockets.delete(socket);
      closed.abort();
    });
    handle(socket, closed.signal).catch(() => socket.destroy());
  });
  atEndOfRun(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await listen(server, address);
  return server;
}

/** The client makes one try at each request, and abandons it when `signal` aborts, so that the run can end. */
export function vaultUntil(signal: AbortSignal, { vault }: Service): Client {
  const connection = connectionTo(vault.origin, vault.token);
  return new Client({ ...connection, retries: 0, transport: (request) => nodeTransport({ ...request, signal }) });
}

/** Tries a login, and again after an outage of the vault or a tap. If a lost answer spent the grant, it asks for another. */
export async function withTap<Result>(
  { waiter }: Service,
  signal: AbortSignal,
  logIn: () => Promise<Result>,
): Promise<Result> {
  let removeNotice: (() => void) | undefined;
  function tryOnce(): Promise<Result> {
    signal.throwIfAborted();
    return logIn();
  }
  try {
    return await waiter.broker(() => withRetries(tryOnce), {
      signal,
      onWait(request) {
        removeNotice?.();
        removeNotice = tell(waitingFor(request));
      },
    });
  } finally {
    removeNotice?.();
  }
}

/** Returns the function to call once the text no longer holds. */
export function tell(text: string): (() => void) | undefined {
  if (shownLately.has(text)) return undefined;
  shownLately.add(text);
  sleep(QUIET_MS, undefined, { ref: false }).then(() => shownLately.delete(text));
  return showNotice(text);
}
