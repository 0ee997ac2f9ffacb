// Enrols a hardware key, in WebAuthn's two steps. `enrolmentOptions` issues a challenge to whoever holds a valid code (see
// enrolment-codes.ts). The browser has the key create a credential, and `enrol` checks and stores it.

import { generateRegistrationOptions } from "@simplewebauthn/server";
import { blindCode } from "../../crypto/blind-index.ts";
import { seal } from "../../crypto/seal.ts";
import { sameSecret } from "../../crypto/tokens.ts";
import { fromBase64 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { scopeOf } from "../../protocol/scopes.ts";
import type { Enrolled, Enrolment, EnrolmentOptions } from "../../protocol/wire/keys.ts";
import { deleteChallenge, deleteInvite, insertKey, selectChallenge } from "../../store/queries/keys.ts";
import { saveWraps } from "../../store/queries/recovery.ts";
import { selectReservedScopes } from "../../store/queries/scopes.ts";
import type { AgentRow } from "../../store/schema.ts";
import { type ChallengeUse, issueChallenge, liveChallenge } from "../access/challenges.ts";
import { presentKey } from "../access/enrolled-keys.ts";
import type { NewKey } from "../access/webauthn.ts";
import { ALGORITHMS, keyFailure, verifyAttestation } from "../access/webauthn.ts";
import { addAgent, allocateAgentId, replaceToken } from "../agents/agents.ts";
import { presentAgent } from "../agents/rows.ts";
import { commitWithoutCaller, enforceTierCaps } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { decryptName, encryptName } from "../core/encrypted-names.ts";
import { checkCode, type EnrolmentCode, enrolmentCodeQueries, verifyEnrolmentCode } from "./enrolment-codes.ts";
import { otherL3Key, revokeLost, storeRecovery } from "./recovery.ts";
import { newSession } from "./sessions.ts";
import { dropSetupCode } from "./setup-code.ts";

const OWNER_NAME = "Owner";
const DEFAULT_KEY_NAME = "Hardware key";

async function enrolmentBy(vault: Vault, code: string): Promise<ChallengeUse> {
  return { purpose: "enrolment", holder: await blindCode(vault.keys, code) };
}

export async function enrolmentOptions(vault: Vault, code: string): Promise<EnrolmentOptions> {
  const verified = await checkCode(vault, code);
  // The commit checks this too, but by then the hardware key has been tapped and has stored a credential.
  if (verified.kind === "invite") await enforceTierCaps(vault, new Set(["keys"]), vault.now());
  const { owner, enrolledKeys } = verified;
  const { challenge, challenge_id } = await issueChallenge(vault, await enrolmentBy(vault, code));
  const name = owner ? await decryptName(vault.keys, "agent", owner.id, owner.name) : OWNER_NAME;
  const options = await generateRegistrationOptions({
    rpName: "Covault",
    rpID: vault.config.rpId,
    userName: name,
    userDisplayName: name,
    challenge: fromBase64(challenge),
    timeout: LIFETIMES.enrolmentChallenge * 1000,
    attestationType: "none",
    supportedAlgorithmIDs: ALGORITHMS,
    // The credential is discoverable, so that signing in needs nothing but the key.
    authenticatorSelection: { residentKey: "required", userVerification: "required" },
    // Only an invite excludes the keys that are enrolled. A recovery must work with a key that is still at hand.
    excludeCredentials: enrolledKeys
      .filter((enrolled) => verified.kind === "invite" && enrolled.owner.id === owner?.id)
      .map(({ key }) => ({ id: key.id })),
  });
  const l3_wrap = verified.kind === "invite" ? verified.invite.l3_wrap : verified.recovery?.l3_wrap;
  return { challenge_id, options, l3_wrap: l3_wrap ?? undefined };
}

export async function enrol(vault: Vault, input: Enrolment): Promise<Enrolled> {
  const verified = await checkCode(vault, input.code);
  await checkExtras(verified, input);
  const newKey = await verifyNewKey(vault, input);
  const enrolled = await commitEnrolment(vault, input, newKey);
  if (verified.kind === "setup") await dropSetupCode(vault);
  return enrolled;
}

async function commitEnrolment(vault: Vault, input: Enrolment, newKey: NewKey): Promise<Enrolled> {
  return commitWithoutCaller(vault, "enrolment", await enrolmentCodeQueries(input.code), async (draft, ...rows) => {
    // The code is checked again inside the change, so two enrolments that race cannot both use it.
    const verified = await verifyEnrolmentCode(vault, input.code, draft.state, rows);
    if (verified.enrolledKeys.some(({ key }) => key.id === newKey.id)) {
      throw new VaultError("conflict", "This hardware key is already enrolled.", { reason: "key_exists" });
    }
    await checkExtras(verified, input);

    const { row: owner, token } = await useCode(vault, draft, verified, input);
    draft.actor = owner.id;
    const key = await seal(draft.keys, "key", {
      ...newKey,
      agent_id: owner.id,
      name: await encryptName(draft.keys, "key", newKey.id, input.name ?? DEFAULT_KEY_NAME),
      created_at: draft.now,
      last_used_at: null,
    });
    draft.write(insertKey(key));

    // Only an invite counts against a tier's cap. No cap may keep an owner out of their own vault.
    if (verified.kind === "invite") draft.adds.add("keys");
    else draft.adds.clear();

    const facts = {
      via: verified.kind,
      code_hash: verified.kind === "invite" ? verified.invite.code_hash : undefined,
      agent_id: owner.id,
      public_key: key.public_key,
      origin: vault.config.origin,
    };
    draft.log({ action: "key.enrol", target: `key:${key.id}`, facts });

    if (input.recovery) await storeRecovery(draft, input.recovery, owner.id);
    if (input.l3) draft.write(saveWraps(key.id, [input.l3.wrap]));
    const started = input.sign_in ? await newSession(draft.keys, key, draft.now) : undefined;
    if (started) draft.write(started.write);
    return {
      credential: await presentKey(draft.keys, { key, owner, active: true }, input.l3 ? [input.l3.wrap] : []),
      agent: await presentAgent(draft.keys, owner),
      token,
      session: started?.session,
    };
  });
}

/** Checks the key's response to the challenge, and uses the challenge up. */
async function verifyNewKey(vault: Vault, { code, challenge_id, response }: Enrolment): Promise<NewKey> {
  const [[found]] = await vault.db.read(selectChallenge(challenge_id));
  const challenge = await liveChallenge(vault, found, await enrolmentBy(vault, code));
  if (!challenge) throw keyFailure("bad_challenge");

  const newKey = await verifyAttestation(vault.config, response, challenge.challenge);
  const [spent] = await vault.db.write([deleteChallenge(challenge.challenge_id)]);
  if (spent !== 1) throw keyFailure("bad_challenge");
  return newKey;
}

/** Checks that the body's optional keys suit the kind of code. */
async function checkExtras(verified: EnrolmentCode, { code, recovery, revoke, l3 }: Enrolment): Promise<void> {
  if (verified.kind === "recovery" && (!recovery || (await sameSecret(recovery.proof, code)))) {
    throw new VaultError("bad_request", "recovery: a recovery code works once, so a new one must replace it.");
  }
  if (verified.kind === "invite" && recovery) throw new VaultError("bad_request", "recovery: an invite cannot set it.");
  if (verified.kind !== "recovery" && revoke)
    throw new VaultError("bad_request", "revoke: only a recovery can revoke.");

  // Every wrap must be of the vault's one hardware-only key. The first recovery code decides which key that is.
  const l3KeyId = verified.recovery?.l3_key_id ?? recovery?.l3_key_id;
  if (recovery && recovery.l3_key_id !== l3KeyId) throw otherL3Key();
  if (l3 && l3.key_id !== l3KeyId) throw otherL3Key();
}

/** Uses the code up, and returns the agent that the new key will belong to, with its token if that is new. */
async function useCode(
  vault: Vault,
  draft: Draft,
  verified: EnrolmentCode,
  { revoke = [] }: Enrolment,
): Promise<{ row: AgentRow; token?: string }> {
  if (verified.kind === "invite") {
    draft.write(deleteInvite(verified.invite.code_hash));
    return { row: verified.owner };
  }
  if (verified.kind === "setup") {
    draft.state.setup_done = 1;
    draft.log({ action: "vault.setup" });
  } else {
    draft.log({ action: "recovery.use", facts: { revoke } });
    await revokeLost(vault, draft, revoke, { enrolledKeys: verified.enrolledKeys, spared: verified.owner?.id ?? 0 });
    if (verified.owner && !revoke.includes("admin_tokens")) return { row: verified.owner };
  }
  if (verified.owner) return replaceToken(draft, verified.owner);
  const [[reserved]] = await vault.db.read(selectReservedScopes);
  const id = allocateAgentId(draft, reserved?.scopes);
  return addAgent(draft, { id, name: OWNER_NAME, scopes: scopeOf(id) ?? "", all_access: true, admin: true });
}
