import * as z from "zod";
import { brokerCall } from "../../vault/broker/call.ts";
import { type Route, rawRoute } from "../route.ts";

export const BROKER_ROUTE: Route = rawRoute(
  {
    path: "/broker/:entry/*",
    methods: ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
    action: "entry.broker",
    summary: "Call the entry's service, with its secret in place of the token",
    params: z.object({ entry: z.string(), rest: z.string() }),
    header: "X-API-Key",
  },
  (gate, { request, url, params, token = "" }) =>
    brokerCall(gate, { request, token, entry: params.entry ?? "", rest: url.pathname.replace(/^\/[^/]+\/[^/]+/, "") }),
);
