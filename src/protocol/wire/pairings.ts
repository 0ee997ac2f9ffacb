import * as z from "zod";
import { LIMITS } from "../limits.ts";
import { AgentName } from "./agents.ts";
import { body, Id, list, name, ScopeList, Time } from "./common.ts";
import { Broker, FieldKind } from "./entries.ts";

const PairedFields = z.record(
  name(LIMITS.fieldNameChars),
  z.union(
    [z.string(), z.strictObject({ use_only: z.literal(true), value: z.string() })],
    'must be a string or {"use_only": true, "value": "…"}',
  ),
);
export type PairedFields = z.output<typeof PairedFields>;

/** A new entry. It has no scopes, is no canary, and has no hardware-only field. */
const PairedEntry = z.strictObject({
  name: name(LIMITS.entryNameChars).describe("It gets a number if another entry has it, even one in the trash"),
  fields: PairedFields,
  broker: Broker.optional(),
  withhold: z.boolean().optional().describe("Proposes to keep it from the agent. The approval's `withhold` decides"),
});
export type PairedEntry = z.output<typeof PairedEntry>;

const IdOrName = z.union([Id, name(LIMITS.entryNameChars)], "must be an entry's id or name");

const PairedUpdate = z.strictObject({
  entry: IdOrName.describe(
    "One that the agent's scopes or all-access reach, or that its own pairing withheld from it. A lease does not count, and a canary locks the agent",
  ),
  fields: PairedFields.refine((fields) => Object.keys(fields).length > 0, "must hold a field").describe(
    "Each is added, or replaces the field of its name, and the rest of the entry is kept. A use-only field stays use-only, and a hardware-only one cannot be replaced",
  ),
  base_url: z
    .string()
    .max(2000)
    .optional()
    .describe("Says that the fields have a new password for this Postgres URL. If the entry has another, it is a 409"),
});
export type PairedUpdate = z.output<typeof PairedUpdate>;

const PairedEntries = list(PairedEntry, LIMITS.entriesPerPairing).describe(
  "New entries. Each gets only the agent's own scope, or none if it is withheld",
);

const Wants = list(IdOrName, LIMITS.entriesPerPairing).describe(
  "Existing entries that the owner is asked to share. The answer is the same whether or not they exist",
);

export const NewPairing = body({ agent_name: AgentName, entries: PairedEntries, wants: Wants.optional() });
export type NewPairing = z.output<typeof NewPairing>;

export const MoreEntries = body({
  entries: PairedEntries.default([]),
  wants: Wants.optional(),
  updates: list(PairedUpdate, LIMITS.entriesPerPairing).optional(),
}).refine(({ entries, wants = [], updates = [] }) => entries.length + wants.length + updates.length > 0, {
  path: ["entries"],
  message: "must hold an entry, unless wants or updates does",
});
export type MoreEntries = z.output<typeof MoreEntries>;

export const BegunPairing = z.object({
  code: z.string().describe("For the owner to enter, as in ABCD-EFGH"),
  approve_url: z.string().describe("Where to enter it"),
  key: z.string().describe("Collects the result. Shown once"),
  expires_at: Time,
});
export type BegunPairing = z.output<typeof BegunPairing>;

export const CodeParams = z.object({ code: z.string().max(100) });

const WantedEntry = z.object({
  asked: IdOrName,
  matches: z
    .array(
      z.object({
        id: Id,
        name: z.string(),
        scopes: z.string(),
        field_names: z.array(z.string()),
        field_kinds: z.array(FieldKind),
        broker: Broker.optional(),
        canary: z.literal(true).optional(),
        withheld: z.literal(true).optional().describe("The pairing that made it withheld it from its own agent"),
      }),
    )
    .describe("The entries of that id or name that the admin reaches"),
});
export type WantedEntry = z.output<typeof WantedEntry>;

const ShownUpdate = z.object({
  id: Id,
  name: z.string(),
  scopes: z.string().describe("Who will get the new values"),
  updated_at: Time,
  fields: z.array(
    z.object({
      name: z.string(),
      kind: FieldKind,
      replaces: FieldKind.nullable().describe("The kind of the field that it replaces, or null if it is new"),
    }),
  ),
  broker: Broker.optional(),
});
export type ShownUpdate = z.output<typeof ShownUpdate>;

export const Pairing = z.object({
  agent_id: Id.nullable().describe("Null if the agent is to be created"),
  agent_name: z.string(),
  all_access: z.literal(true).optional().describe("The agent reads every entry, so nothing can be withheld from it"),
  ip: z.string().nullable().describe("The address that began it"),
  created_at: Time,
  expires_at: Time,
  entries: z.array(
    z.object({
      name: z.string().describe("With a number after it, if another entry has the name that was asked for"),
      field_names: z.array(z.string()),
      field_kinds: z.array(FieldKind),
      broker: Broker.optional(),
      withhold: z.literal(true).optional().describe("The machine proposes to keep it from the agent"),
    }),
  ),
  wants: z.array(WantedEntry).optional(),
  updates: z.array(ShownUpdate).optional(),
});
export type Pairing = z.output<typeof Pairing>;

export const PairingApproval = body({
  scopes: ScopeList.optional().describe("Scopes for a new agent to hold, besides its own"),
  withhold: list(z.string(), LIMITS.entriesPerPairing)
    .optional()
    .describe("New entries, by name, that are stored but not shared with the agent. A name that matches none is a 400"),
  share: list(Id, LIMITS.entriesPerPairing).optional().describe("Existing entries, by id, to share with the agent"),
  entry_names: list(z.string(), LIMITS.entriesPerPairing)
    .optional()
    .describe("The new entries' names as they were shown. If they would be named otherwise, the answer is a 409"),
});
export type PairingApproval = z.output<typeof PairingApproval>;

const NamedEntry = z.object({ id: Id, name: z.string() });

const CreatedEntry = NamedEntry.extend({
  withheld: z.literal(true).optional().describe("It is stored, but not shared with the agent"),
});

export const ApprovedPairing = z.object({
  agent_id: Id,
  entries: z.array(CreatedEntry).describe("In the order in which they were sent"),
});
export type ApprovedPairing = z.output<typeof ApprovedPairing>;

/** Compare it with `receiptOf(key, fields)`, from protocol/receipts.ts. */
const Receipt = z
  .string()
  .optional()
  .describe(
    "The hex SHA-256 of the compact JSON `[key, [[name, value], …]]`, with the pairing's key and the sent fields, sorted by name, as the vault reads them back. Missing if the entry has been edited since",
  );

export const PairingResult = z.discriminatedUnion("status", [
  z.object({ status: z.literal("pending") }),
  z.object({
    status: z.literal("approved"),
    agent_id: Id,
    token: z.string().optional().describe("Of a new agent. Shown once"),
    entries: z
      .array(CreatedEntry.extend({ receipt: Receipt }))
      .describe("In the order in which they were sent. Only a withheld one has a receipt"),
    updated: z
      .array(NamedEntry.extend({ receipt: Receipt }))
      .optional()
      .describe("One for each of `updates`, in their order"),
    shared: z.array(NamedEntry).optional().describe("The existing entries that the owner shared, if any"),
  }),
]);
export type PairingResult = z.output<typeof PairingResult>;
