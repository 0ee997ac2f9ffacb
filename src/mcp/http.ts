// Serves MCP at POST /mcp. Each request gets a server of its own, so nothing is kept between requests.
import { createMcpHandler } from "@modelcontextprotocol/server";
import { Client } from "../client/client.ts";
import { transportOver } from "../client/connection.ts";
import { VaultError } from "../protocol/errors.ts";
import { LIMITS, MIB } from "../protocol/limits.ts";
import { mcpServer } from "./server.ts";

export interface McpCaller {
  origin: string;
  token: string | undefined;
  /** The vault's own API, in process. Tools go through it, so they meet the same gate and audit as other calls. */
  self(request: Request): Promise<Response>;
}

export function answerMcp(request: Request, message: unknown, { origin, token, self }: McpCaller): Promise<Response> {
  const toolCalls = [message].flat().filter((one) => (one as { method?: unknown } | null)?.method === "tools/call");
  if (toolCalls.length > LIMITS.toolCallsPerBatch) {
    throw new VaultError("too_large", `A batch holds at most ${LIMITS.toolCallsPerBatch} tool calls.`);
  }

  async function answer(call: Request): Promise<Response> {
    const response = await self(call);
    return new URL(call.url).pathname.startsWith("/broker/") ? startOf(response) : response;
  }
  const client = new Client({ url: origin, token, transport: transportOver(answer), retries: 0 });
  // The vault holds no connection open, so a call that needs a tap returns its link at once.
  const waitMs = 0;
  // The SDK's diagnostics can quote a request, so they go nowhere. No stream is left open: there are no events.
  const handler = createMcpHandler(() => mcpServer(client, waitMs), { logger: {}, maxSubscriptions: 0 });
  return handler.fetch(request, { parsedBody: message });
}

/** A tool holds an answer in memory, and shows only its start. A service's answer has no limit, so the rest is not read. */
function startOf(response: Response): Response {
  if (!response.body) return response;
  let room = MIB;
  const cut = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, stream) {
      stream.enqueue(chunk.subarray(0, room));
      room -= chunk.length;
      if (room <= 0) stream.terminate();
    },
  });
  return new Response(response.body.pipeThrough(cut), response);
}
