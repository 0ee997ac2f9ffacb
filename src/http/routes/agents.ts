import {
  Agent,
  AgentUpdate,
  AgentWithToken,
  DeletedAgent,
  Group,
  GroupInput,
  NewAgent,
  ScopePageQuery,
  ScopeParams,
  ScopeUse,
} from "../../protocol/wire/agents.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import { Usage } from "../../protocol/wire/usage.ts";
import {
  changeAgent,
  createAgent,
  getAgent,
  listAgents,
  listDeletedAgents,
  removeAgent,
  rotateToken,
  whoami,
} from "../../vault/agents/agents.ts";
import { createGroup, listScopes, removeGroup, renameGroup } from "../../vault/agents/groups.ts";
import { reportUsage } from "../../vault/reports/usage.ts";
import { listRoute, type Route, route, signedRoute } from "../route.ts";

export const AGENT_ROUTES: readonly Route[] = [
  route(
    {
      method: "GET",
      path: "/api/whoami",
      access: "token",
      action: "agent.whoami",
      summary: "The caller's own agent",
      reply: Agent,
    },
    whoami,
  ),
  route(
    {
      method: "GET",
      path: "/api/usage",
      access: "admin",
      action: "vault.usage",
      summary: "How many agents and hardware keys there are, and a hosted tier's caps on them",
      reply: Usage,
    },
    reportUsage,
  ),
  signedRoute(
    {
      action: "agent.create",
      summary: "Create an agent and its token",
      body: NewAgent,
      status: 201,
      reply: AgentWithToken,
    },
    (tap, { body }) => createAgent(tap, body),
  ),
  listRoute(
    {
      path: "/api/agents",
      access: "admin",
      action: "agent.list",
      summary: "List the agents",
      query: PageQuery,
      reply: Agent,
    },
    (gate, { query }) => listAgents(gate, query),
  ),
  listRoute(
    {
      path: "/api/deleted-agents",
      access: "admin",
      action: "agent.deleted",
      summary: "List the agents that have been deleted",
      query: PageQuery,
      reply: DeletedAgent,
    },
    (gate, { query }) => listDeletedAgents(gate, query),
  ),
  route(
    {
      method: "GET",
      path: "/api/agents/:id",
      access: "admin",
      action: "agent.read",
      summary: "Get one agent",
      params: IdParams,
      reply: Agent,
    },
    (gate, { params }) => getAgent(gate, params.id),
  ),
  signedRoute(
    {
      action: "agent.update",
      summary: "Change an agent",
      params: IdParams,
      body: AgentUpdate,
      reply: Agent,
    },
    (tap, { params, body }) => changeAgent(tap, params.id, body),
  ),
  signedRoute(
    {
      action: "agent.rotate",
      summary: "Replace an agent's token",
      params: IdParams,
      reply: AgentWithToken,
    },
    (tap, { params }) => rotateToken(tap, params.id),
  ),
  signedRoute(
    {
      action: "agent.delete",
      summary: "Delete an agent and its hardware keys",
      params: IdParams,
      status: 204,
    },
    (tap, { params }) => removeAgent(tap, params.id),
  ),
  listRoute(
    {
      path: "/api/scopes",
      access: "admin",
      action: "scope.list",
      summary: "List the scopes in use",
      query: ScopePageQuery,
      reply: ScopeUse,
    },
    (gate, { query }) => listScopes(gate, query),
  ),
  signedRoute(
    {
      action: "group.create",
      summary: "Create a group: a named scope with no token",
      body: GroupInput,
      status: 201,
      reply: Group,
    },
    (tap, { body }) => createGroup(tap, body.name),
  ),
  signedRoute(
    {
      action: "group.rename",
      summary: "Rename a group",
      params: ScopeParams,
      body: GroupInput,
      reply: Group,
    },
    (tap, { params, body }) => renameGroup(tap, params.scope, body.name),
  ),
  signedRoute(
    {
      action: "group.delete",
      summary: "Delete a group, and strip it from every list",
      params: ScopeParams,
      status: 204,
    },
    (tap, { params }) => removeGroup(tap, params.scope),
  ),
];
