import { createClient } from "@libsql/client/web";
import type { Connector } from "./database.ts";

export interface RemoteDatabase {
  url: string;
  authToken: string | undefined;
}

/** Turso or sqld, over HTTP. Each trip has its own client: one shared between Worker requests hangs for good. */
export function remoteConnector({ url, authToken }: RemoteDatabase): Connector {
  return (signal) =>
    createClient({
      url: url.replace(/^libsql:/, "https:"),
      authToken,
      fetch: (request: Request) => fetch(request, { signal, redirect: "manual" }),
    });
}
