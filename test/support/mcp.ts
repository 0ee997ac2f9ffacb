import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { onTestFinished } from "vitest";

/** The official client. `call` returns a tool's text, parsed if it is JSON, or `{ error }`. */
export async function mcpClient(transport, options) {
  const client = new Client({ name: "test", version: "1" }, options);
  await client.connect(transport);
  onTestFinished(() => client.close());
  async function call(name, args = {}) {
    const { content, isError } = await client.callTool({ name, arguments: args });
    const [{ text }] = content;
    if (isError) return { error: text };
    return text.startsWith("{") ? JSON.parse(text) : text;
  }
  return { client, call };
}

export function mcpOverHttp(vault, { token }, options) {
  const requestInit = { headers: { Authorization: `Bearer ${token}` } };
  return mcpClient(new StreamableHTTPClientTransport(new URL("/mcp", vault.url), { requestInit }), options);
}
