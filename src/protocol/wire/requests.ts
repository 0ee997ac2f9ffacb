import * as z from "zod";
import { LIFETIMES, LIMITS } from "../limits.ts";
import { REVOCATIONS, type Revocation } from "../revocations.ts";
import { body, ErrorBody, Id, list, name, PageQuery, Time } from "./common.ts";
import { AskRule } from "./entries.ts";
import { Login } from "./logins.ts";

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

export const ChangeToCheck = body({
  method: ChangeRequest.shape.method,
  path: z.string().max(2000).startsWith("/api/"),
  body: ChangeRequest.shape.body,
});

export const NewRequest = z.discriminatedUnion("kind", [AccessRequest, ChangeRequest]);
export type NewRequest = z.output<typeof NewRequest>;

export const Approval = body({
  entry_ids: list(Id, LIMITS.entriesPerRequest).optional().describe("Required for access"),
  ttl_seconds: LeaseLength.optional().describe("As asked, unless given"),
  allow_rule_seconds: Id.max(LIFETIMES.longestRuleGrant, "a rule can be allowed for at most an hour")
    .optional()
    .describe("For a call: lets the agent make any calls under the same rules for this long, in place of the one"),
});
export type Approval = z.output<typeof Approval>;

export const ApprovalQuery = z.object({
  call: z.string().optional().describe("The request's `call_digest`. It binds the tap to the call itself"),
});

export const Denial = body({ note: name(LIMITS.reasonChars).optional().describe("For the agent that asked") });
export type Denial = z.output<typeof Denial>;

/** A brokered call or a login that is waiting for a tap. */
export const HeldCall = z.object({
  url: z.string().describe("At the service, without the secret. For a login it is only a scheme"),
  login: Login.optional().describe("Set if this is a login, and no HTTP call"),
  other_methods: z
    .array(z.string())
    .optional()
    .describe("Others that the service may take it for, by a _method parameter"),
  headers: z.record(z.string(), z.string()).optional().describe("Those that a grant covers, apart from the type"),
  content_type: z.string().optional(),
  body: z.string().describe("Its start, as text. A byte that is not UTF-8 becomes U+FFFD"),
  body_bytes: z.int(),
  body_cut: z.boolean(),
  rules: z.array(AskRule).describe("The rules that it matches"),
  mutations: z.array(z.string()).optional().describe("The GraphQL mutations that it runs, if they could be read"),
  updates: z
    .array(z.object({ ref: z.string(), old: z.string(), new: z.string() }))
    .optional()
    .describe("Of a git push"),
  push_options: z.array(z.string()).optional().describe("Of a git push"),
});
export type HeldCall = z.output<typeof HeldCall>;

export const Lease = z.object({ id: Id, agent_id: Id, entry_ids: z.array(Id), expires_at: Time });
export type Lease = z.output<typeof Lease>;

const RequestStatus = z.enum(["pending", "approved", "denied", "expired"]);

const STATUS_ONCE_REVOKED =
  "If it was pending it is `expired`, and if it was taken back it is `denied`. Otherwise it stays `approved`, and its grant or lease is over. An ended lease says so until it would have run out.";
const REVOCATION_LIST = Object.entries(REVOCATIONS)
  .map(([cause, meaning]) => `- \`${cause}\`: ${meaning}`)
  .join("\n");

export const VaultRequest = z.object({
  id: Id,
  kind: z.enum(["access", "change", "call"]),
  status: RequestStatus,
  revoked: z
    .enum(Object.keys(REVOCATIONS) as Revocation[])
    .optional()
    .describe(`Why it ended early. ${STATUS_ONCE_REVOKED}\n\n${REVOCATION_LIST}`),
  approve_url: z.string(),
  agent_id: Id,
  agent_name: z.string().nullable(),
  created_at: Time,
  expires_at: Time.describe("When it runs out, if it is still pending. For a call, also when the answer does"),
  decided_by: Id.nullable(),
  entries: z.array(z.union([z.string(), Id])).optional(),
  reason: z.string().optional().describe("The agent's own words"),
  ttl_seconds: z.int().optional(),
  lease: Lease.optional().describe("As it was granted"),
  note: z.string().optional().describe("The words of the admin that denied it"),
  entry_id: Id.optional().describe("Of a call"),
  call_digest: z.string().optional().describe("Stands for the call in the change log"),
  call: HeldCall.optional().describe("While pending, and only for an admin that reaches the entry"),
  allow_rule_seconds: z.int().optional().describe("Set if the call's rules were allowed, until `expires_at`"),
  spent: z.literal(true).optional().describe("Set once the agent has used a grant for one call"),
  call_status: z.int().optional().describe("The status of the service's answer to that call, if one came"),
  method: z.string().optional(),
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
