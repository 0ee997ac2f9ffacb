import { AgentWithToken } from "../../protocol/wire/agents.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import { MintedKey, NewRegistrationKey, Registration, RegistrationKey } from "../../protocol/wire/registration.ts";
import {
  createRegistrationKey,
  listRegistrationKeys,
  register,
  revokeRegistrationKey,
} from "../../vault/agents/registration.ts";
import { listRoute, type Route, route, signedRoute } from "../route.ts";

export const REGISTRATION_ROUTES: readonly Route[] = [
  signedRoute({
    action: "registration_key.create",
    summary: "Mint a key with which an agent registers itself",
    body: NewRegistrationKey,
    status: 201,
    reply: MintedKey,
    handle: (tap, { body }) => createRegistrationKey(tap, body),
  }),
  listRoute({
    path: "/api/registration-keys",
    access: "admin",
    action: "registration_key.list",
    summary: "List the registration keys",
    query: PageQuery,
    reply: RegistrationKey,
    handle: (gate, { query }) => listRegistrationKeys(gate, query),
  }),
  signedRoute({
    action: "registration_key.revoke",
    summary: "Revoke a registration key; its agents live on",
    params: IdParams,
    status: 204,
    handle: (tap, { params }) => revokeRegistrationKey(tap, params.id),
  }),
  route({
    method: "POST",
    path: "/api/agents/register",
    access: "public",
    action: "agent.register",
    summary: "Register an agent, with a registration key",
    header: "X-API-Key",
    takesChangeId: true,
    body: Registration,
    status: 201,
    reply: AgentWithToken,
    handle: (vault, { header, body }) => register(vault, header, body.name),
  }),
];
