// Serves MCP at POST /mcp. Each request gets a server of its own, so nothing is kept between requests.
import { createMcpHandler } from "@modelcontextprotocol/server";
import { Client } from "../client/client.ts";
import { transportOver } from "../client/connection.ts";
import { mcpServer } from "./server.ts";

export interface McpCaller {
  origin: string;
  token: string | undefined;
  /** The vault's own API, in process. Tools go through it, so they meet the same gate and audit as other calls. */
  self(request: Request): Promise<Response>;
}

export function answerMcp(request: Request, message: unknown, { origin, token, self }: McpCaller): Promise<Response> {
  const client = new Client({ url: origin, token, transport: transportOver(self), retries: 0 });
  // The vault holds no connection open, so a call that needs a tap returns its link at once.
  const waitMs = 0;
  // The SDK's diagnostics can quote a request, so they go nowhere. No stream is left open: there are no events.
  const handler = createMcpHandler(() => mcpServer(client, waitMs), { logger: {}, maxSubscriptions: 0 });
  return handler.fetch(request, { parsedBody: message });
}
