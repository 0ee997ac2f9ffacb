// The driver for a database server, Turso or sqld, over HTTP.

import { type Client, createClient } from "@libsql/client/web";
import type { Connector } from "../database.ts";

export interface RemoteDatabase {
  url: string;
  authToken: string | undefined;
  /** Chooses one database, on a sqld that serves several. */
  namespace?: string;
}

export function remoteClient({ url, authToken, namespace }: RemoteDatabase, signal?: AbortSignal): Client {
  return createClient({
    url: url.replace(/^libsql:/, "https:"),
    authToken,
    async fetch(request: Request) {
      // sqld takes the name in base64, without padding.
      if (namespace) request.headers.set("x-namespace-bin", btoa(namespace).replaceAll("=", ""));
      // Node's `fetch` takes seconds to decompress a few MB from sqld, and ciphertext hardly shrinks anyway.
      request.headers.set("Accept-Encoding", "identity");
      const response = await fetch(request, { signal, redirect: "manual" });
      return response.status === 400 ? badTokenAs401(response) : response;
    },
  });
}

/** Turso can refuse a token with a 400, and says why only in a part of the body that the client drops. */
async function badTokenAs401(response: Response): Promise<Response> {
  const body = await response.text();
  return body.includes("JWT error") ? new Response(null, { status: 401 }) : new Response(body, response);
}

/** Each round trip has its own client, because one that is shared between a Worker's requests hangs for good. */
export function remoteConnector(database: RemoteDatabase): Connector {
  return (signal) => ({
    async batch(statements, mode) {
      const client = remoteClient(database, signal);
      const [first, second] = statements;
      // A lone statement sees one state of the database, so it needs no transaction around it.
      if (mode === "read" && first && !second) return [await client.execute(first)];
      return client.batch(statements, mode);
    },
  });
}
