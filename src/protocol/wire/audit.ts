import * as z from "zod";
import { body, Id, PageLimit, Time, WholeNumber } from "./common.ts";
import { EntryMeta } from "./entries.ts";
import { Job } from "./identities.ts";
import { Login } from "./logins.ts";

const OnlyLabels = z
  .literal(true)
  .optional()
  .describe("Set if what was seen is no secret: only a username, an address, a port, a name, a folder or tags");

export const AuditRecord = z.object({
  id: Id,
  at: Time,
  agent_id: Id.nullable(),
  agent_name: z.string().nullable(),
  action: z.string(),
  outcome: z.enum(["ok", "denied"]),
  reason: z.string().nullable(),
  ip: z.string().nullable(),
  entry_id: z.int().nullable(),
  entry_name: z.string().nullable().describe("As it is now, and only if the caller reaches the entry"),
  entry_version: z.int().nullable(),
  how: z
    .enum(["seen", "used"])
    .nullable()
    .describe("Whether the agent saw a value, or the vault used one for it. Null if neither"),
  only_labels: OnlyLabels,
  target: z.string().nullable().describe("What else was acted on, as in `agent:3`, `scope:000a` or `key:ID`"),
  target_name: z.string().nullable().describe("With a target `name:…`, the name that a refused caller asked for"),
  change_seq: Id.nullable().describe("The record in the change log"),
  method: z.string().optional().describe("Of a brokered call that could change something"),
  path: z.string().optional().describe("Of that call, without its query, and only if the caller reaches the entry"),
  other_methods: z.array(z.string()).optional().describe("Others that the service may have taken that call for"),
  refs: z.array(z.string()).optional().describe("If that call was a git push: the first refs that it updates"),
  login: Login.optional().describe("Of a login, and only if the caller reaches the entry"),
  job: Job.optional().describe("Of an identity token that was exchanged, or genuine but refused"),
});
export type AuditRecord = z.output<typeof AuditRecord>;

/** Each takes several of the hundred parameters that a query may have. */
const MAX_ACTIONS = 8;

export const AuditQuery = z.object({
  limit: PageLimit,
  offset: WholeNumber.default(0),
  before: WholeNumber.optional(),
  agent_id: WholeNumber.optional(),
  entry_id: WholeNumber.optional(),
  action: z
    .string()
    .max(300)
    .refine((list) => list.split(",").length <= MAX_ACTIONS, `takes at most ${MAX_ACTIONS} actions`)
    .optional()
    .describe("One action, or several joined by commas"),
  outcome: AuditRecord.shape.outcome.optional(),
  since: WholeNumber.optional(),
});
export type AuditQuery = z.output<typeof AuditQuery>;

export const AuditRetention = z.object({
  days: z.int().describe("For how long reads and refusals are kept"),
  complete_since: Time.describe("Older ones may have been removed"),
});
export type AuditRetention = z.output<typeof AuditRetention>;

export const ChangeRecord = z.object({
  seq: Id,
  record: z.string().describe("JSON, exactly as it was hashed"),
  hash: z.string(),
});
export type ChangeRecord = z.output<typeof ChangeRecord>;

export const ChangeHead = z.object({
  seq: z.int().describe("The number of the last record, which rises with each change"),
});
export type ChangeHead = z.output<typeof ChangeHead>;

export const Exposure = z.object({
  entry_id: Id,
  name: z.string().nullable().describe("Null once the entry is erased, or if the caller does not reach it"),
  how: z.enum(["seen", "used"]),
  only_labels: OnlyLabels,
  moved: z
    .literal(true)
    .optional()
    .describe("Set if the agent's own pairing brought the values, as `covault init` does"),
  done: z.literal(true).optional().describe("Set if it is left unrotated on an admin's word"),
  last_at: Time,
  needs_rotation: z.boolean().describe("True while a value that the agent saw is still current"),
  current_fields: z.array(z.string()).describe("The fields that hold those values"),
  rotate_fields: z
    .array(z.string())
    .describe("Those of them that are not just a username, a plain URL or address, a port, a name, a folder or tags"),
  unconfirmed_fields: z
    .array(z.string())
    .describe("Those to rotate that were moved to hardware-only. Naming one in an edit's `rotated` clears it"),
  leaked_fields: z.array(z.string()).describe("The fields whose current values a scan has found in a file"),
  credentials_expire_at: Time.optional().describe("Set while the agent holds AWS credentials that were minted from it"),
  deleted: z.boolean(),
});
export type Exposure = z.output<typeof Exposure>;

export const ExposureDone = body({
  agent_id: Id.optional().describe("Whose exposure it is. Leave it out for a leak"),
  last_at: Time.optional().describe("As the report gave it. If a value has been seen since, the answer is a 409"),
});
export type ExposureDone = z.output<typeof ExposureDone>;

export const UnusedShares = EntryMeta.extend({ unused_scopes: z.array(z.string()) });
export type UnusedShares = z.output<typeof UnusedShares>;
