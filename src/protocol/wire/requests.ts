import * as z from "zod";
import { LIFETIMES, LIMITS } from "../limits.ts";
import { body, ErrorBody, Id, list, name, PageQuery, Time } from "./common.ts";

const Wanted = z.union([name(LIMITS.entryNameChars), Id], "must be an entry's name or id");
const LeaseLength = Id.max(LIFETIMES.longestLease, "a lease lasts at most 30 days");

export const AccessRequest = body({
  kind: z.literal("access"),
  entries: list(Wanted, LIMITS.entriesPerRequest).refine((entries) => entries.length > 0, "must name an entry"),
  reason: name(LIMITS.reasonChars),
  ttl_seconds: LeaseLength,
});
export type AccessRequest = z.output<typeof AccessRequest>;

export const ChangeRequest = body({
  kind: z.literal("change"),
  method: z.enum(["POST", "PUT", "DELETE"]),
  // No percent-encoding and no dots, so that the console and the vault cannot read it differently.
  path: z
    .string()
    .max(2000)
    .regex(/^(\/[\w-]+)+(\?[\w=&]+)?$/, "must be the path of a signed route, with its query"),
  body: z.record(z.string(), z.unknown()).nullish(),
});
export type ChangeRequest = z.output<typeof ChangeRequest>;

export const NewRequest = z.discriminatedUnion("kind", [AccessRequest, ChangeRequest]);
export type NewRequest = z.output<typeof NewRequest>;

export const Approval = body({
  entry_ids: list(Id, LIMITS.entriesPerRequest).optional().describe("Required for access"),
  ttl_seconds: LeaseLength.optional().describe("As asked, unless given"),
});
export type Approval = z.output<typeof Approval>;

export const Lease = z.object({ id: Id, agent_id: Id, entry_ids: z.array(Id), expires_at: Time });
export type Lease = z.output<typeof Lease>;

const RequestStatus = z.enum(["pending", "approved", "denied", "expired"]);

export const VaultRequest = z.object({
  id: Id,
  kind: z.enum(["access", "change"]),
  status: RequestStatus,
  approve_url: z.string(),
  agent_id: Id,
  agent_name: z.string().nullable(),
  created_at: Time,
  expires_at: Time.describe("When it runs out, if it is still pending"),
  decided_by: Id.nullable(),
  entries: z.array(z.union([z.string(), Id])).optional(),
  reason: z.string().optional().describe("The agent's own words"),
  ttl_seconds: z.int().optional(),
  lease: Lease.optional().describe("As it was granted"),
  method: ChangeRequest.shape.method.optional(),
  path: z.string().optional(),
  body: z.record(z.string(), z.unknown()).optional().describe("While pending, and only for a console session"),
  body_withheld: z.literal(true).optional().describe("In place of `body`, if the session may not see the values in it"),
  result_key: z.string().optional().describe("Shown once, on parking a change that replaces the maker's own token"),
  failure: ErrorBody.optional().describe("Why an approved change was refused when it ran"),
  result: z.object({ status: z.int(), body: z.unknown() }).optional().describe("For the maker alone, once"),
});
export type VaultRequest = z.output<typeof VaultRequest>;

export const RequestQuery = PageQuery.extend({ status: RequestStatus.optional() });
export type RequestQuery = z.output<typeof RequestQuery>;
