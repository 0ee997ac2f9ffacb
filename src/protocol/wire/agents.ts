import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { body, Id, name, PageQuery, readOnly, Scope, ScopeList, Time } from "./common.ts";

export const Agent = z.object({
  id: Id,
  scope: Scope.nullable(),
  name: z.string(),
  scopes: z.string(),
  all_access: z.boolean(),
  admin: z.boolean(),
  kind: z.enum(["owner", "admin", "technician", "agent"]),
  created_at: Time,
});
export type Agent = z.output<typeof Agent>;

export const AgentWithToken = Agent.extend({ token: z.string().describe("Shown once") });
export type AgentWithToken = z.output<typeof AgentWithToken>;

export const AgentName = name(LIMITS.agentNameChars);

export const AgentUpdate = body({
  id: readOnly,
  scope: readOnly,
  kind: readOnly,
  created_at: readOnly,
  name: AgentName.optional(),
  scopes: ScopeList.optional(),
  all_access: z.boolean().optional(),
  admin: z.boolean().optional(),
});
export type AgentUpdate = z.output<typeof AgentUpdate>;

export const NewAgent = AgentUpdate.extend({
  name: AgentName,
  scopes: z
    .preprocess((scopes) => (scopes === "auto" ? undefined : scopes), ScopeList.optional())
    .optional()
    .meta({ pattern: undefined, description: 'A scope list, or "auto" (the default) for the agent\'s own scope' }),
});
export type NewAgent = z.output<typeof NewAgent>;

export const Group = z.object({ scope: Scope, name: z.string() });
export type Group = z.output<typeof Group>;

export const GroupInput = body({
  scope: readOnly,
  kind: readOnly,
  agents: readOnly,
  entry_count: readOnly,
  name: AgentName,
});

export const ScopeUse = z.object({
  scope: Scope,
  name: z.string().nullable(),
  kind: z.enum(["agent", "group", "unclaimed"]),
  agents: z.array(Id).describe("The agents that hold this scope"),
  entry_count: z.int(),
});
export type ScopeUse = z.output<typeof ScopeUse>;

export const ScopeParams = z.object({ scope: Scope });

export const ScopePageQuery = PageQuery.extend({ after: Scope.optional() });
export type ScopePageQuery = z.output<typeof ScopePageQuery>;
