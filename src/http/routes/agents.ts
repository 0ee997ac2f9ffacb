import {
  Agent,
  AgentUpdate,
  AgentWithToken,
  Group,
  GroupInput,
  NewAgent,
  ScopePageQuery,
  ScopeParams,
  ScopeUse,
} from "../../protocol/wire/agents.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import {
  changeAgent,
  createAgent,
  getAgent,
  listAgents,
  removeAgent,
  rotateToken,
  whoami,
} from "../../vault/agents/agents.ts";
import { createGroup, listScopes, removeGroup, renameGroup } from "../../vault/agents/groups.ts";
import { listRoute, type Route, route } from "../route.ts";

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
      method: "POST",
      path: "/api/agents",
      access: "signed",
      action: "agent.create",
      summary: "Create an agent and its token",
      body: NewAgent,
      status: 201,
      reply: AgentWithToken,
    },
    (signed, { body }) => createAgent(signed, body),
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
  route(
    {
      method: "PUT",
      path: "/api/agents/:id",
      access: "signed",
      action: "agent.update",
      summary: "Change an agent",
      params: IdParams,
      body: AgentUpdate,
      reply: Agent,
    },
    (signed, { params, body }) => changeAgent(signed, params.id, body),
  ),
  route(
    {
      method: "POST",
      path: "/api/agents/:id/token",
      access: "signed",
      action: "agent.rotate",
      summary: "Replace an agent's token",
      params: IdParams,
      reply: AgentWithToken,
    },
    (signed, { params }) => rotateToken(signed, params.id),
  ),
  route(
    {
      method: "DELETE",
      path: "/api/agents/:id",
      access: "signed",
      action: "agent.delete",
      summary: "Delete an agent and its hardware keys",
      params: IdParams,
      status: 204,
    },
    (signed, { params }) => removeAgent(signed, params.id),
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
  route(
    {
      method: "POST",
      path: "/api/scopes",
      access: "signed",
      action: "group.create",
      summary: "Create a group: a named scope with no token",
      body: GroupInput,
      status: 201,
      reply: Group,
    },
    (signed, { body }) => createGroup(signed, body.name),
  ),
  route(
    {
      method: "PUT",
      path: "/api/scopes/:scope",
      access: "signed",
      action: "group.rename",
      summary: "Rename a group",
      params: ScopeParams,
      body: GroupInput,
      reply: Group,
    },
    (signed, { params, body }) => renameGroup(signed, params.scope, body.name),
  ),
  route(
    {
      method: "DELETE",
      path: "/api/scopes/:scope",
      access: "signed",
      action: "group.delete",
      summary: "Delete a group, and strip it from every list",
      params: ScopeParams,
      status: 204,
    },
    (signed, { params }) => removeGroup(signed, params.scope),
  ),
];
