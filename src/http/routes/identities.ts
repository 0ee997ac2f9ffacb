import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import { Identity, IdentityProof, JobToken, NewIdentity } from "../../protocol/wire/identities.ts";
import { exchangeIdentity } from "../../vault/identities/exchange.ts";
import { checkNewIdentity, createIdentity, listIdentities, removeIdentity } from "../../vault/identities/rules.ts";
import { listRoute, type Route, route, signedRoute } from "../route.ts";

export const IDENTITY_ROUTES: readonly Route[] = [
  signedRoute({
    action: "identity.create",
    summary: "Let the jobs that have these OIDC claims act as an agent",
    body: NewIdentity,
    status: 201,
    reply: Identity,
    check: (config, { body }) => checkNewIdentity(config, body),
    handle: (tap, { body }) => createIdentity(tap, body),
  }),
  listRoute({
    path: "/api/identities",
    access: "admin",
    action: "identity.list",
    summary: "List the identity rules",
    query: PageQuery,
    reply: Identity,
    handle: (gate, { query }) => listIdentities(gate, query),
  }),
  signedRoute({
    action: "identity.delete",
    summary: "Delete an identity rule, which ends its tokens",
    params: IdParams,
    status: 204,
    handle: (tap, { params }) => removeIdentity(tap, params.id),
  }),
  route({
    method: "POST",
    path: "/api/identities/token",
    access: "public",
    action: "identity.exchange",
    summary: "Exchange a job's OIDC token for one that acts as an agent for up to an hour",
    body: IdentityProof,
    status: 201,
    reply: JobToken,
    handle: (vault, { body }) => exchangeIdentity(vault, body.jwt),
  }),
];
