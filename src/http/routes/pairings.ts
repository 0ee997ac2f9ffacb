import { LIMITS } from "../../protocol/limits.ts";
import {
  ApprovedPairing,
  BegunPairing,
  CodeParams,
  MoreEntries,
  NewPairing,
  Pairing,
  PairingApproval,
  PairingResult,
} from "../../protocol/wire/pairings.ts";
import { approvePairing, denyPairing, showPairing } from "../../vault/pairings/approve.ts";
import { beginPairing, beginPairingAsAgent, collectPairing, withdrawPairing } from "../../vault/pairings/begin.ts";
import { type Route, route, signedRoute } from "../route.ts";

/** The approval cannot be parked, because the list of requests would show its code to every admin. */
export const PAIRING_ROUTES: readonly Route[] = [
  route(
    {
      method: "POST",
      path: "/api/pairings",
      access: "public",
      action: "pairing.begin",
      summary: "Ask for a new agent and its entries",
      body: NewPairing,
      maxBodyBytes: LIMITS.pairingBytes,
      status: 201,
      reply: BegunPairing,
    },
    (vault, { body }) => beginPairing(vault, body),
  ),
  route(
    {
      method: "POST",
      path: "/api/pairings/entries",
      access: "token",
      action: "pairing.extend",
      summary: "Ask for more entries of the caller's own",
      body: MoreEntries,
      maxBodyBytes: LIMITS.pairingBytes,
      status: 201,
      reply: BegunPairing,
    },
    (gate, { body }) => beginPairingAsAgent(gate, body.entries),
  ),
  route(
    {
      method: "POST",
      path: "/api/pairings/result",
      access: "public",
      action: "pairing.result",
      summary: "Get a pairing's result, once, with its key",
      header: "X-API-Key",
      reply: PairingResult,
    },
    (vault, { header }) => collectPairing(vault, header),
  ),
  route(
    {
      method: "POST",
      path: "/api/pairings/withdraw",
      access: "public",
      action: "pairing.withdraw",
      summary: "Give a pairing up, with its key",
      header: "X-API-Key",
      status: 204,
    },
    (vault, { header }) => withdrawPairing(vault, header),
  ),
  route(
    {
      method: "GET",
      path: "/api/pairings/:code",
      access: "admin",
      action: "pairing.read",
      summary: "See what a pairing asks for",
      params: CodeParams,
      reply: Pairing,
    },
    (gate, { params }) => showPairing(gate, params.code),
  ),
  signedRoute(
    {
      action: "pairing.approve",
      summary: "Create a pairing's agent and entries",
      params: CodeParams,
      body: PairingApproval,
      reply: ApprovedPairing,
    },
    (tap, { params, body }) => approvePairing(tap, params.code, body),
  ),
  route(
    {
      method: "POST",
      path: "/api/pairings/:code/deny",
      access: "admin",
      action: "pairing.deny",
      summary: "Deny a pairing",
      params: CodeParams,
      status: 204,
    },
    (gate, { params }) => denyPairing(gate, params.code),
  ),
];
