import { AgentWithToken } from "../../protocol/wire/agents.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import { MintedKey, NewRegistrationKey, Registration, RegistrationKey } from "../../protocol/wire/registration.ts";
import { listRegistrationKeys, mintKey, register, revokeKey } from "../../vault/agents/registration.ts";
import { listRoute, type Route, route } from "../route.ts";

export const REGISTRATION_ROUTES: readonly Route[] = [
  route(
    {
      method: "POST",
      path: "/api/registration-keys",
      access: "signed",
      action: "registration_key.create",
      summary: "Mint a key with which an agent registers itself",
      body: NewRegistrationKey,
      status: 201,
      reply: MintedKey,
    },
    (signed, { body }) => mintKey(signed, body),
  ),
  listRoute(
    {
      path: "/api/registration-keys",
      access: "admin",
      action: "registration_key.list",
      summary: "List the registration keys",
      query: PageQuery,
      reply: RegistrationKey,
    },
    (gate, { query }) => listRegistrationKeys(gate, query),
  ),
  route(
    {
      method: "DELETE",
      path: "/api/registration-keys/:id",
      access: "signed",
      action: "registration_key.revoke",
      summary: "Revoke a registration key; its agents live on",
      params: IdParams,
      status: 204,
    },
    (signed, { params }) => revokeKey(signed, params.id),
  ),
  route(
    {
      method: "POST",
      path: "/api/agents/register",
      access: "public",
      action: "agent.register",
      summary: "Register an agent, with a registration key",
      header: "X-API-Key",
      body: Registration,
      status: 201,
      reply: AgentWithToken,
    },
    (vault, { header, body }) => register(vault, header, body.name),
  ),
];
