// The tap check. A tap is a hardware key's signature over a challenge that the vault issued a moment before.
//
//   1. An admin asks for a challenge (`issueTapChallenge`). Usually the challenge is bound to the request that it is
//      about to make, which means that it is a hash of that request.
//   2. The key signs the challenge, and the admin sends the request with the signature in a header.
//   3. `VerifiedTap.verify` checks the signature, uses the challenge up, and checks that the request is the bound one.
//
// A `VerifiedTap` can be made in no other way, and `commit` takes one. So code that changes the vault cannot forget the check.

import { type Binding, boundChallenge } from "../../protocol/binding.ts";
import { fromBase64 } from "../../protocol/bytes.ts";
import { parseJson } from "../../protocol/json.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { Assertion, type Challenge, type ChallengeRequest } from "../../protocol/wire/keys.ts";
import type { Rows } from "../../store/database.ts";
import type { Bearer } from "../../store/queries/access-rule.ts";
import { deleteChallenge, selectChallenge, selectKeysAndOwners } from "../../store/queries/keys.ts";
import type { Query } from "../../store/query.ts";
import type { ChallengeRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import type { Draft, TapEvidence } from "../core/draft.ts";
import { type ChallengeUse, issueChallenge, liveChallenge, spendChallenge } from "./challenges.ts";
import {
  activeKeys,
  describeForBrowser,
  type EnrolledKey,
  requireActiveKey,
  verifyEnrolledKeys,
} from "./enrolled-keys.ts";
import type { Caller, Gate } from "./gate.ts";
import { keyFailure, verifyAssertion } from "./webauthn.ts";

/** What a request brings as its tap. */
export interface TapRequest {
  challengeId: string | undefined;
  /** The key's response as it is in the header, which is JSON in base64. */
  assertion: string | undefined;
  /** Describes the request. It is called after the challenge is spent, so no body is read for a caller that has not passed. */
  binding(): Promise<Binding>;
}

/** A tap's challenge works only for the admin that asked for it. */
function tapBy(caller: Caller): ChallengeUse {
  return { purpose: "tap", holder: String(caller.id) };
}

export async function issueTapChallenge(gate: Gate<"admin">, request: ChallengeRequest): Promise<Challenge> {
  const { vault } = gate;
  const [caller, keyRows, ownerRows] = await gate.read(...selectKeysAndOwners);
  const { method, path, body_sha256 } = request;
  const binding = method && path && body_sha256 ? { method, path, body_sha256 } : undefined;
  const { challenge, challenge_id, nonce } = await issueChallenge(vault, tapBy(caller), binding);
  const enrolledKeys = await verifyEnrolledKeys(vault, keyRows, ownerRows);
  return {
    challenge,
    challenge_id,
    ttl: LIFETIMES.tapChallenge,
    rp_id: vault.config.rpId,
    allow_credentials: activeKeys(enrolledKeys).map(describeForBrowser),
    nonce: nonce ?? undefined,
  };
}

/** Lets a parked change run in the name of the admin that parked it, with the tap of the admin that approves it. */
export interface ParkedChangeHooks {
  /** Returns the admin that parked it. It is called on each attempt to commit, and throws if the change may not run. */
  caller(): Promise<Caller>;
  /** Marks the request as approved, in the same batch as the change itself. Returns the reply for the approver. */
  addToBatch(draft: Draft, result: unknown): Promise<unknown>;
}

/** Proof that an admin's tap has been checked and used up. */
export class VerifiedTap {
  readonly vault: Vault;
  readonly evidence: TapEvidence;
  /** The token or session that sent the tap. */
  readonly bearer: Bearer;
  /** The admin that sent it. */
  readonly sender: Caller;
  readonly parked: ParkedChangeHooks | undefined;
  /** The admin in whose name the change is made, as of the latest `read`. */
  caller: Caller;
  /** Every hardware key of the vault, as of the latest `read`. */
  enrolledKeys: EnrolledKey[] = [];
  readonly #gate: Gate<"admin">;

  private constructor(gate: Gate<"admin">, caller: Caller, evidence: TapEvidence, parked?: ParkedChangeHooks) {
    this.#gate = gate;
    this.vault = gate.vault;
    this.bearer = gate.bearer;
    this.sender = caller;
    this.caller = caller;
    this.evidence = evidence;
    this.parked = parked;
  }

  static async verify(gate: Gate<"admin">, request: TapRequest): Promise<VerifiedTap> {
    const { vault } = gate;
    // The gate refuses anyone but an admin here, before the tap is looked at.
    const [caller, [found], keyRows, ownerRows] = await gate.read(
      selectChallenge(request.challengeId ?? ""),
      ...selectKeysAndOwners,
    );
    if (!request.challengeId || !request.assertion) throw keyFailure("tap_required");
    const assertion = parseAssertion(request.assertion);

    const challenge = await liveChallenge(vault, found, tapBy(caller));
    if (!challenge) throw keyFailure("bad_challenge");

    const enrolledKeys = await verifyEnrolledKeys(vault, keyRows, ownerRows);
    const { key } = requireActiveKey(enrolledKeys, assertion.id);
    const signCount = await verifyAssertion(vault.config, key, assertion, challenge.challenge);
    await spendChallenge(vault, deleteChallenge(challenge.challenge_id), key, signCount);

    const bound = await verifyBinding(challenge, request);
    const evidence = { credential_id: key.id, challenge: challenge.challenge, assertion: assertion.response, bound };
    return new VerifiedTap(gate, caller, evidence);
  }

  /** Returns the same tap, for use on a change that an admin parked earlier. */
  onBehalfOf(parked: ParkedChangeHooks): VerifiedTap {
    return new VerifiedTap(this.#gate, this.caller, this.evidence, parked);
  }

  /** Runs the queries, and throws unless the caller is still an admin and the key that signed is still active. */
  async read<const Queries extends readonly Query[]>(...queries: Queries): Promise<Rows<Queries>> {
    const [approver, keyRows, ownerRows, ...rows] = await this.#gate.read(...selectKeysAndOwners, ...queries);
    this.caller = this.parked ? await this.parked.caller() : approver;
    this.enrolledKeys = await verifyEnrolledKeys(this.vault, keyRows, ownerRows);
    requireActiveKey(this.enrolledKeys, this.evidence.credential_id);
    return rows;
  }
}

/** Returns the request that a bound challenge was made for, or null for an unbound challenge, which approves any one request. */
async function verifyBinding({ challenge, nonce }: ChallengeRow, request: TapRequest): Promise<TapEvidence["bound"]> {
  if (nonce === null) return null;
  const binding = await request.binding();
  const expected = await boundChallenge(fromBase64(nonce), binding);
  if (challenge !== expected) throw keyFailure("other_request");
  return { ...binding, nonce };
}

function parseAssertion(header: string): Assertion {
  try {
    return Assertion.parse(parseJson(fromBase64(header)));
  } catch {
    throw keyFailure("tap_malformed");
  }
}
