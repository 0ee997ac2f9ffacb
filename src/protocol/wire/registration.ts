import * as z from "zod";
import { DAY, LIFETIMES } from "../limits.ts";
import { AgentName } from "./agents.ts";
import { body, Id, ScopeList, Time } from "./common.ts";

export const NewRegistrationKey = body({
  name: AgentName,
  expires_in_days: z
    .number()
    .positive()
    .max(LIFETIMES.longestChosen / DAY)
    .optional()
    .describe("7 unless given"),
  reusable: z.boolean().optional(),
  scopes: ScopeList.optional().describe("What each new agent holds besides its own scope"),
  agent_ttl_seconds: Id.max(LIFETIMES.longestChosen).nullable().optional(),
});
export type NewRegistrationKey = z.output<typeof NewRegistrationKey>;

export const RegistrationKey = z.object({
  id: Id,
  name: z.string(),
  prefix: z.string(),
  state: z.enum(["active", "expired", "consumed", "revoked"]),
  reusable: z.boolean(),
  scopes: z.string(),
  agent_ttl_seconds: z.int().nullable(),
  minted_by: Id,
  uses: z.int(),
  last_used_at: Time.nullable(),
  created_at: Time,
  expires_at: Time,
});
export type RegistrationKey = z.output<typeof RegistrationKey>;

export const MintedKey = RegistrationKey.extend({ key: z.string().describe("Shown once") });
export type MintedKey = z.output<typeof MintedKey>;

export const Registration = body({ name: AgentName });
