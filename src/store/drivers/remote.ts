import { type Client, createClient, type InStatement } from "@libsql/client/web";
import type { Connector } from "../database.ts";

export interface RemoteDatabase {
  url: string;
  authToken: string | undefined;
  /** One of the databases of a sqld that has namespaces. */
  namespace?: string;
}

/** Turso or sqld, over HTTP. */
export function remoteClient({ url, authToken, namespace }: RemoteDatabase, signal?: AbortSignal): Client {
  return createClient({
    url: url.replace(/^libsql:/, "https:"),
    authToken,
    fetch(request: Request) {
      if (namespace) request.headers.set("x-namespace-bin", btoa(namespace).replaceAll("=", ""));
      // Node's `fetch` takes seconds over a few MB that sqld has compressed, and ciphertext hardly shrinks.
      request.headers.set("Accept-Encoding", "identity");
      return fetch(request, { signal, redirect: "manual" });
    },
  });
}

/** Each trip has its own client: one shared between Worker requests hangs for good. */
export function remoteConnector(database: RemoteDatabase): Connector {
  return (signal) => ({
    async batch(statements, mode) {
      const client = remoteClient(database, signal);
      const [first, second] = statements as InStatement[];
      // One statement sees one state without a transaction around it.
      return mode === "read" && first && !second ? [await client.execute(first)] : client.batch(statements, mode);
    },
  });
}
