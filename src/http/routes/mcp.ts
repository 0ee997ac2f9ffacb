import { VaultError } from "../../protocol/errors.ts";
import { parseJson } from "../../protocol/json.ts";
import { type Route, rawRoute } from "../route.ts";

export const MCP_ROUTE: Route = rawRoute({
  path: "/mcp",
  methods: ["POST"],
  action: "mcp.call",
  summary: "The Model Context Protocol, stateless",
  async handle(gate, { request, body, token, self }) {
    await gate.caller();
    const { origin } = gate.vault.config;
    if ((request.headers.get("Origin") ?? origin) !== origin) {
      throw new VaultError("forbidden", "A page from another origin may not call /mcp.", { reason: "wrong_origin" });
    }
    const message = request.method === "POST" ? parseJson(await body()) : undefined;
    // On first use, so that a cold start for any other route does not pay for the SDK.
    const { answerMcp } = await import("../../mcp/http.ts");
    return answerMcp(request, message, { origin, token, self });
  },
});
