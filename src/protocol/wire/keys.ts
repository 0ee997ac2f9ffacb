import type { PublicKeyCredentialCreationOptionsJSON } from "@simplewebauthn/server";
import * as z from "zod";
import { Agent, AgentName } from "./agents.ts";
import { body, Id, list, PageQuery, Time } from "./common.ts";

const MAX_CREDENTIAL_ID_CHARS = 1364;
const MAX_OPAQUE_CHARS = 512;
const MAX_PATH_CHARS = 2048;
const MAX_KEPT = 10_000;

const Base64 = z.string().regex(/^[\w+/-]+={0,2}$/, "must be base64url");
const CredentialId = Base64.max(MAX_CREDENTIAL_ID_CHARS);

// The two WebAuthn responses drop the keys they do not list. `clientExtensionResults` is among them:
// it holds the PRF output when a careless client sends it.
export const Assertion = z.object({
  id: CredentialId,
  rawId: CredentialId,
  type: z.literal("public-key"),
  response: z.object({ clientDataJSON: Base64, authenticatorData: Base64, signature: Base64 }),
});
export type Assertion = z.output<typeof Assertion>;

export const Attestation = z.object({
  id: CredentialId,
  rawId: CredentialId,
  type: z.literal("public-key"),
  response: z.object({
    clientDataJSON: Base64,
    attestationObject: Base64,
    transports: z
      .array(z.string().regex(/^[a-z-]{1,32}$/))
      .max(16)
      .optional(),
  }),
});
export type Attestation = z.output<typeof Attestation>;

export const ChallengeRequest = body({
  method: z
    .string()
    .toUpperCase()
    .regex(/^[A-Z]{3,7}$/, "must be an HTTP method")
    .optional(),
  path: z
    .string()
    .max(MAX_PATH_CHARS)
    .regex(/^\/[!-~]*$/, "must be a percent-encoded path with its query")
    .optional(),
  body_sha256: z
    .string()
    .toLowerCase()
    .regex(/^[0-9a-f]{64}$/, "must be a SHA-256 digest in hex")
    .optional(),
}).refine(
  ({ method, path, body_sha256 }) => [0, 3].includes([method, path, body_sha256].filter(Boolean).length),
  "give all of method, path and body_sha256, or none of them",
);
export type ChallengeRequest = z.output<typeof ChallengeRequest>;

export const Challenge = z.object({
  challenge: z.string(),
  challenge_id: z.string(),
  ttl: z.int(),
  rp_id: z.string(),
  allow_credentials: z.array(
    z.object({ id: z.string(), type: z.literal("public-key"), transports: z.array(z.string()) }),
  ),
  nonce: z.string().optional().describe("Of a bound challenge, so that the client can check what it signs"),
});
export type Challenge = z.output<typeof Challenge>;

export const SignInChallenge = Challenge.omit({ allow_credentials: true, nonce: true });
export type SignInChallenge = z.output<typeof SignInChallenge>;

export const SignIn = body({ challenge_id: z.string().max(MAX_OPAQUE_CHARS), response: Assertion });
export type SignIn = z.output<typeof SignIn>;

export const Session = z.object({ token: z.string(), expires_at: Time });
export type Session = z.output<typeof Session>;

const Opaque = z.string().min(1).max(MAX_OPAQUE_CHARS);
const Wrap = Opaque.describe("The L3 key, wrapped in the browser");
const WrappedL3Key = z.strictObject({ key_id: Opaque, wrap: Wrap });

export const NewRecovery = z.strictObject({
  proof: z.string().regex(/^cvt_rec_[0-9a-f]{64}$/, "must be cvt_rec_ and 64 hex digits"),
  l3_key_id: Opaque,
  l3_wrap: Wrap,
});
export type NewRecovery = z.output<typeof NewRecovery>;

export const RecoveryUpdate = body({
  ...NewRecovery.shape,
  key_wraps: z.array(z.strictObject({ key_id: CredentialId, wrap: Wrap })).optional(),
  abandon_l3_key: z.boolean().optional().describe("Allows a new L3 key. Fields under the old one no longer open"),
});
export type RecoveryUpdate = z.output<typeof RecoveryUpdate>;

export const Recovery = z.union([
  z.object({ set: z.literal(false) }),
  z.object({ set: z.literal(true), l3_key_id: z.string(), l3_wrap: Wrap, set_by: Id, created_at: Time }),
]);
export type Recovery = z.output<typeof Recovery>;

export const Revocable = z.enum(["keys", "admin_tokens", "agent_tokens"]);
export type Revocable = z.output<typeof Revocable>;

const AddedWrap = WrappedL3Key.extend({
  make_room: z.boolean().optional().describe("If the key is at its limit, drops the oldest wrap after the first"),
});
export type AddedWrap = z.output<typeof AddedWrap>;

export const KeyUpdate = body({
  name: AgentName.optional(),
  l3: WrappedL3Key.optional().describe("Replaces all of the key's wraps"),
  add_l3: AddedWrap.optional().describe("Adds a wrap, for a browser in which the key gives other PRF output"),
});
export type KeyUpdate = z.output<typeof KeyUpdate>;

export const HardwareKey = z.object({
  id: z.string(),
  name: z.string(),
  agent_id: Id,
  agent_name: z.string(),
  active: z.boolean().describe("False while its agent is not an admin, is locked or has expired"),
  l3_wrap: Wrap.nullable().describe("The first of `l3_wraps`"),
  l3_wraps: z.array(Wrap).describe("One for each PRF output that the key is known to give, oldest first"),
  created_at: Time,
  last_used_at: Time.nullable(),
});
export type HardwareKey = z.output<typeof HardwareKey>;

export const KeyParams = z.object({ id: CredentialId });

/** Something that a hardware key approved, that still works, and that ends when the key is removed. */
export const KeyApproval = z.object({
  id: Id.describe("Its own id, which nothing of the other kinds shares. A grant has its request's"),
  kind: z.enum(["grant", "lease", "identity", "registration_key"]),
  agent_id: Id.describe("The agent that it serves. For a registration key, the admin that made it"),
  entry_ids: z.array(Id),
  expires_at: Time.nullable(),
});
export type KeyApproval = z.output<typeof KeyApproval>;

export const KeyApprovals = z.object({ approvals: z.array(KeyApproval) });

export const KeyRemoval = body({
  keep: list(Id, MAX_KEPT).optional().describe("The ids of the approvals that go on, under the key that taps for this"),
});
export type KeyRemoval = z.output<typeof KeyRemoval>;

export const KeyPageQuery = PageQuery.extend({ after: CredentialId.optional() });
export type KeyPageQuery = z.output<typeof KeyPageQuery>;

export const InviteRequest = body({ agent_id: Id.optional(), l3_wrap: Wrap.optional() });
export type InviteRequest = z.output<typeof InviteRequest>;

const InviteId = z.string().regex(/^[0-9a-f]{64}$/, "must be an invite's id, which is 64 hex digits");

export const InviteParams = z.object({ id: InviteId });

export const PendingInvite = z.object({
  id: InviteId,
  agent_id: Id.describe("The admin that will get the key"),
  invited_by: Id,
  signed_with: z.string().describe("The id of the hardware key that approved it"),
  expires_at: Time,
});
export type PendingInvite = z.output<typeof PendingInvite>;

export const Invite = z.object({ id: InviteId, code: z.string().describe("Shown once"), expires_at: Time });
export type Invite = z.output<typeof Invite>;

export const EnrolmentStart = body({ code: z.string() });

export const EnrolmentOptions = z.object({
  challenge_id: z.string(),
  options: z.custom<PublicKeyCredentialCreationOptionsJSON>().describe("PublicKeyCredentialCreationOptionsJSON"),
  l3_wrap: Wrap.optional(),
});
export type EnrolmentOptions = z.output<typeof EnrolmentOptions>;

export const Enrolment = body({
  code: z.string(),
  challenge_id: z.string(),
  response: Attestation,
  name: AgentName.optional(),
  l3: WrappedL3Key.optional(),
  recovery: NewRecovery.optional(),
  revoke: z.array(Revocable).optional().describe("In a recovery, what was lost"),
  sign_in: z.boolean().optional().describe("Also begins a console session"),
});
export type Enrolment = z.output<typeof Enrolment>;

export const Enrolled = z.object({
  credential: HardwareKey,
  agent: Agent,
  token: z.string().optional().describe("The owner's token, at setup or when a recovery replaces it. Shown once"),
  session: Session.optional(),
});
export type Enrolled = z.output<typeof Enrolled>;
