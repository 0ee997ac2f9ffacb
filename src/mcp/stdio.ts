// Serves MCP on stdin and stdout, for `covault mcp`.
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import type { Client } from "../client/client.ts";
import { mcpServer, type ServerOptions } from "./server.ts";

/** An MCP client gives up a call after about 60 seconds, and the service needs some of them to answer. */
const LONGEST_WAIT_MS = 45_000;

export function serveMcpOnStdio(client: Client, waitMs: number, options: ServerOptions): void {
  serveStdio(() => mcpServer(client, Math.min(waitMs, LONGEST_WAIT_MS), options));
}
