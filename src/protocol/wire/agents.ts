import * as z from "zod";
import { parseRange } from "../addresses.ts";
import { LIMITS } from "../limits.ts";
import { body, Id, list, name, PageQuery, readOnly, Scope, ScopeList, Time } from "./common.ts";

export const Capability = z.enum(["entries:write"]);
export type Capability = z.output<typeof Capability>;

export const Agent = z.object({
  id: Id,
  scope: Scope.nullable(),
  name: z.string(),
  scopes: z.string(),
  all_access: z.boolean(),
  admin: z.boolean(),
  kind: z.enum(["owner", "admin", "technician", "agent"]),
  capabilities: z.array(Capability),
  expires_at: Time.nullable(),
  allowed_ips: z.array(z.string()),
  max_entries_per_hour: z.int().nullable(),
  locked: z.boolean(),
  registration_key_id: Id.nullable(),
  minted_by: Id.nullable().describe("The admin that made its registration key"),
  version: z.int(),
  created_at: Time,
});
export type Agent = z.output<typeof Agent>;

export const AgentWithToken = Agent.extend({ token: z.string().describe("Shown once") });
export type AgentWithToken = z.output<typeof AgentWithToken>;

/** The end of the year 9999. */
const LATEST_TIME = 253_402_300_799;

export const AgentName = name(LIMITS.agentNameChars);

const AddressRange = z
  .string()
  .refine((text) => parseRange(text) !== undefined, "must be an IP address or a CIDR block, as in 203.0.113.0/24");

export const AgentUpdate = body({
  id: readOnly,
  scope: readOnly,
  kind: readOnly,
  created_at: readOnly,
  registration_key_id: readOnly,
  minted_by: readOnly,
  version: Id.optional().describe("Makes the write a 409 if the agent has changed since this version"),
  name: AgentName.optional(),
  scopes: ScopeList.optional(),
  all_access: z.boolean().optional(),
  admin: z.boolean().optional(),
  capabilities: z.array(Capability).optional(),
  expires_at: Time.min(0).max(LATEST_TIME, "must be in Unix seconds, not milliseconds").nullable().optional(),
  allowed_ips: list(AddressRange, LIMITS.allowedAddresses).nullable().optional().describe("Empty allows any"),
  max_entries_per_hour: Id.nullable().optional(),
  locked: z.boolean().optional(),
});
export type AgentUpdate = z.output<typeof AgentUpdate>;

export const NewAgent = AgentUpdate.extend({
  version: readOnly,
  name: AgentName,
  scopes: z
    .preprocess((scopes) => (scopes === "auto" ? undefined : scopes), ScopeList.optional())
    .optional()
    .meta({ pattern: undefined, description: 'A scope list, or "auto" (the default) for the agent\'s own scope' }),
});
export type NewAgent = z.output<typeof NewAgent>;

export const DeletedAgent = z.object({
  id: Id,
  scope: Scope.nullable(),
  name: z.string(),
  deleted_at: Time,
  has_seen_values: z.boolean().describe("If so, its exposure says what is still to rotate"),
});
export type DeletedAgent = z.output<typeof DeletedAgent>;

export const Group = z.object({ scope: Scope, name: z.string() });
export type Group = z.output<typeof Group>;

export const GroupInput = body({
  scope: readOnly,
  kind: readOnly,
  former_name: readOnly,
  agents: readOnly,
  entry_count: readOnly,
  name: AgentName,
});

export const ScopeUse = z.object({
  scope: Scope,
  name: z.string().nullable(),
  kind: z.enum(["agent", "group", "unclaimed"]),
  former_name: z.string().optional().describe("The name of the deleted agent whose scope this was"),
  agents: z.array(Id).describe("The agents that hold this scope"),
  entry_count: z.int(),
});
export type ScopeUse = z.output<typeof ScopeUse>;

export const ScopeParams = z.object({ scope: Scope });

export const ScopePageQuery = PageQuery.extend({ after: Scope.optional() });
export type ScopePageQuery = z.output<typeof ScopePageQuery>;
