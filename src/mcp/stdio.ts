// Serves MCP on stdin and stdout, for `covault mcp`.
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import type { Client } from "../client/client.ts";
import { mcpServer } from "./server.ts";

export function serveMcpOnStdio(client: Client): void {
  serveStdio(() => mcpServer(client));
}
