import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { AgentName } from "./agents.ts";
import { body, Id, list, name, ScopeList, Time } from "./common.ts";
import { Broker, FieldKind } from "./entries.ts";

/** It has no scopes, is no canary, and has no hardware-only field. */
const PairedEntry = z.strictObject({
  name: name(LIMITS.entryNameChars),
  fields: z.record(
    name(LIMITS.fieldNameChars),
    z.union(
      [z.string(), z.strictObject({ use_only: z.literal(true), value: z.string() })],
      'must be a string or {"use_only": true, "value": "…"}',
    ),
  ),
  broker: Broker.optional(),
});
export type PairedEntry = z.output<typeof PairedEntry>;

const PairedEntries = list(PairedEntry, LIMITS.entriesPerPairing);

export const NewPairing = body({ agent_name: AgentName, entries: PairedEntries });
export type NewPairing = z.output<typeof NewPairing>;

export const MoreEntries = body({
  entries: PairedEntries.refine((entries) => entries.length > 0, "must hold an entry"),
});

export const BegunPairing = z.object({
  code: z.string().describe("For the owner to enter, as in ABCD-EFGH"),
  approve_url: z.string().describe("Where to enter it"),
  key: z.string().describe("Collects the result. Shown once"),
  expires_at: Time,
});
export type BegunPairing = z.output<typeof BegunPairing>;

export const CodeParams = z.object({ code: z.string().max(100) });

export const Pairing = z.object({
  agent_id: Id.nullable().describe("Null if the agent is to be created"),
  agent_name: z.string(),
  ip: z.string().nullable().describe("The address that began it"),
  created_at: Time,
  expires_at: Time,
  entries: z.array(
    z.object({
      name: z.string().describe("With a number after it, if another entry has the name that was asked for"),
      field_names: z.array(z.string()),
      field_kinds: z.array(FieldKind),
      broker: Broker.optional(),
    }),
  ),
});
export type Pairing = z.output<typeof Pairing>;

export const PairingApproval = body({
  scopes: ScopeList.optional().describe("Scopes for a new agent to hold, besides its own"),
});
export type PairingApproval = z.output<typeof PairingApproval>;

export const ApprovedPairing = z.object({
  agent_id: Id,
  entries: z.array(z.object({ id: Id, name: z.string() })).describe("In the order in which they were sent"),
});
export type ApprovedPairing = z.output<typeof ApprovedPairing>;

export const PairingResult = z.discriminatedUnion("status", [
  z.object({ status: z.literal("pending") }),
  ApprovedPairing.extend({
    status: z.literal("approved"),
    token: z.string().optional().describe("Of a new agent. Shown once"),
  }),
]);
export type PairingResult = z.output<typeof PairingResult>;
