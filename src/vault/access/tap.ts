import { seal } from "../../crypto/seal.ts";
import { type Binding, boundChallenge } from "../../protocol/binding.ts";
import { fromBase64 } from "../../protocol/bytes.ts";
import { parseJson } from "../../protocol/json.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { Assertion, type Challenge, type ChallengeRequest } from "../../protocol/wire/keys.ts";
import type { Rows } from "../../store/database.ts";
import { advanceKey, deleteChallenge, selectChallenge, selectKeysAndOwners } from "../../store/queries/keys.ts";
import type { Query } from "../../store/query.ts";
import type { KeyRow } from "../../store/schema.ts";
import type { Draft } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import { type ChallengeUse, issueChallenge, liveChallenge } from "./challenges.ts";
import { activeKeys, describeForBrowser, type EnrolledKey, verifyEnrolledKeys } from "./enrolled-keys.ts";
import type { Caller, Gate } from "./gate.ts";
import { keyFailure, verifyAssertion } from "./webauthn.ts";

/** What the change log keeps of a tap: enough to check its signature later, offline. */
export interface TapEvidence {
  credential_id: string;
  challenge: string;
  assertion: Assertion["response"];
  /** Null for an unbound tap, whose signature says nothing about the request. */
  bound: (Binding & { nonce: string }) | null;
}

export interface TapRequest {
  challengeId: string | undefined;
  /** As in the header: JSON in base64. */
  assertion: string | undefined;
  /** Called after the challenge is spent, so that no body is read for a caller that has not passed. */
  binding(): Promise<Binding>;
}

function tapBy(caller: Caller): ChallengeUse {
  return { purpose: "tap", holder: String(caller.id) };
}

export async function issueTapChallenge(gate: Gate<"admin">, request: ChallengeRequest): Promise<Challenge> {
  const { vault } = gate;
  const [caller, ...rows] = await gate.read(...selectKeysAndOwners);
  const { method, path, body_sha256 } = request;
  const binding = method && path && body_sha256 ? { method, path, body_sha256 } : undefined;
  const { challenge, challenge_id, nonce } = await issueChallenge(vault, tapBy(caller), binding);
  return {
    challenge,
    challenge_id,
    ttl: LIFETIMES.tapChallenge,
    rp_id: vault.config.rpId,
    allow_credentials: activeKeys(await verifyEnrolledKeys(vault, ...rows)).map(describeForBrowser),
    nonce: nonce ?? undefined,
  };
}

/** For a change that one admin parked and another's tap approves. */
export interface ParkedChangeHooks {
  /** The admin in whose name it runs. Asked on each try, and may refuse. */
  caller(): Promise<Caller>;
  /** Adds to the change's own batch. */
  alongside(draft: Draft, result: unknown): Promise<void>;
}

/** An admin whose tap has been checked and spent. Only `VerifiedTap.verify` makes one, and every change needs one. */
export class VerifiedTap {
  readonly vault: Vault;
  readonly evidence: TapEvidence;
  /** As of the latest read. */
  caller: Caller;
  /** Every hardware key, as of the latest read. */
  holders: EnrolledKey[] = [];
  proxy: ParkedChangeHooks | undefined;
  readonly #gate: Gate<"admin">;

  private constructor(gate: Gate<"admin">, caller: Caller, evidence: TapEvidence) {
    this.#gate = gate;
    this.vault = gate.vault;
    this.caller = caller;
    this.evidence = evidence;
  }

  static async verify(gate: Gate<"admin">, request: TapRequest): Promise<VerifiedTap> {
    const { vault } = gate;
    const [caller, [found], ...rows] = await gate.read(
      selectChallenge(request.challengeId ?? ""),
      ...selectKeysAndOwners,
    );
    if (!request.challengeId || !request.assertion) throw keyFailure("tap_required");
    const assertion = parseAssertion(request.assertion);

    const challenge = await liveChallenge(vault, found, tapBy(caller));
    if (!challenge) throw keyFailure("bad_challenge");
    const { key } = requireActiveKey(await verifyEnrolledKeys(vault, ...rows), assertion.id);
    const signCount = await verifyAssertion(vault.config, key, assertion, challenge.challenge);
    await spend(vault, deleteChallenge(challenge.challenge_id), key, signCount);

    const bound = challenge.nonce === null ? null : { ...(await request.binding()), nonce: challenge.nonce };
    if (bound && (await boundChallenge(fromBase64(bound.nonce), bound)) !== challenge.challenge) {
      throw keyFailure("other_request");
    }
    const evidence = { credential_id: key.id, challenge: challenge.challenge, assertion: assertion.response, bound };
    return new VerifiedTap(gate, caller, evidence);
  }

  onBehalfOf(proxy: ParkedChangeHooks): VerifiedTap {
    return Object.assign(new VerifiedTap(this.#gate, this.caller, this.evidence), { proxy });
  }

  /** Gives rows only while the caller is still an admin and the key that signed still counts. */
  async read<const Queries extends readonly Query[]>(...queries: Queries): Promise<Rows<Queries>> {
    const [caller, keyRows, ownerRows, ...rows] = await this.#gate.read(...selectKeysAndOwners, ...queries);
    this.caller = (await this.proxy?.caller()) ?? caller;
    this.holders = await verifyEnrolledKeys(this.vault, keyRows, ownerRows);
    requireActiveKey(this.holders, this.evidence.credential_id);
    return rows;
  }
}

export function requireActiveKey(holders: readonly EnrolledKey[], id: string): EnrolledKey {
  const holder = holders.find(({ key, active }) => active && key.id === id);
  if (!holder) throw keyFailure("unknown_key");
  return holder;
}

/**
 * Uses up a challenge and moves the key's counter, in a commit of their own, so that the challenge is gone
 * whatever becomes of the request. `useUp` must change one row for exactly one of any number of racers.
 */
export async function spend(vault: Vault, useUp: Query, key: KeyRow, signCount: number): Promise<void> {
  const advanced = await seal(vault.keys, "key", { ...key, sign_count: signCount, last_used_at: vault.now() });
  const [spent, counted] = await vault.db.write([useUp, advanceKey(advanced)]);
  if (spent !== 1) throw keyFailure("bad_challenge");
  if (counted !== 1) throw keyFailure("sign_count");
}

function parseAssertion(header: string): Assertion {
  try {
    return Assertion.parse(parseJson(fromBase64(header)));
  } catch {
    throw keyFailure("tap_malformed");
  }
}
