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
import { saveWrap } from "../../store/queries/recovery.ts";
import { selectReservedScopes } from "../../store/queries/scopes.ts";
import type { AgentRow } from "../../store/schema.ts";
import { presentAgent } from "../access/agent-rights.ts";
import { type ChallengeUse, issueChallenge, liveChallenge } from "../access/challenges.ts";
import { presentKey } from "../access/enrolled-keys.ts";
import { ALGORITHMS, keyFailure, verifyAttestation } from "../access/webauthn.ts";
import { addAgent, allocateAgentId, replaceToken } from "../agents/agents.ts";
import { commitWithoutCaller, type Draft } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import { decryptName, encryptName } from "../core/encrypted-names.ts";
import { checkCode, type EnrolmentCode, enrolmentCodeQueries, verifyEnrolmentCode } from "./enrolment-codes.ts";
import { otherL3Key, revokeLost, storeRecovery } from "./recovery.ts";
import { newSession } from "./sessions.ts";

const OWNER_NAME = "Owner";
const DEFAULT_KEY_NAME = "Hardware key";

async function enrolmentBy(vault: Vault, code: string): Promise<ChallengeUse> {
  return { purpose: "enrolment", holder: await blindCode(vault.keys, code) };
}

export async function enrolmentOptions(vault: Vault, code: string): Promise<EnrolmentOptions> {
  const grant = await checkCode(vault, code);
  const { owner, holders } = grant;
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
    // Discoverable, so that signing in needs nothing but the key.
    authenticatorSelection: { residentKey: "required", userVerification: "required" },
    // Not in a recovery: a key that is still at hand must be able to take part in one.
    excludeCredentials: holders
      .filter((holder) => grant.kind === "invite" && holder.owner.id === owner?.id)
      .map(({ key }) => ({ id: key.id })),
  });
  const l3_wrap = grant.kind === "invite" ? grant.invite.l3_wrap : grant.recovery?.l3_wrap;
  return { challenge_id, options, l3_wrap: l3_wrap ?? undefined };
}

export async function enrol(vault: Vault, input: Enrolment): Promise<Enrolled> {
  await checkExtras(await checkCode(vault, input.code), input);
  const [[found]] = await vault.db.read(selectChallenge(input.challenge_id));
  const challenge = await liveChallenge(vault, found, await enrolmentBy(vault, input.code));
  if (!challenge) throw keyFailure("bad_challenge");
  const newKey = await verifyAttestation(vault.config, input.response, challenge.challenge);
  const [spent] = await vault.db.write([deleteChallenge(challenge.challenge_id)]);
  if (spent !== 1) throw keyFailure("bad_challenge");

  return commitWithoutCaller(vault, "enrolment", await enrolmentCodeQueries(input.code), async (draft, ...rows) => {
    const grant = await verifyEnrolmentCode(vault, input.code, draft.state, rows);
    if (grant.holders.some(({ key }) => key.id === newKey.id)) {
      throw new VaultError("conflict", "This hardware key is already enrolled.", { reason: "key_exists" });
    }
    await checkExtras(grant, input);
    const { row: owner, token } = await useGrant(vault, draft, grant, input);
    draft.actor = owner.id;
    const key = await seal(draft.keys, "key", {
      ...newKey,
      agent_id: owner.id,
      name: await encryptName(draft.keys, "key", newKey.id, input.name ?? DEFAULT_KEY_NAME),
      created_at: draft.now,
      last_used_at: null,
    });
    draft.write(insertKey(key));
    // No cap may keep an owner out of their own vault.
    if (grant.kind === "invite") draft.adds.add("keys");
    else draft.adds.clear();
    const code_hash = grant.kind === "invite" ? grant.invite.code_hash : undefined;
    const { origin } = vault.config;
    const facts = { via: grant.kind, code_hash, agent_id: owner.id, public_key: key.public_key, origin };
    draft.log({ action: "key.enrol", target: `key:${key.id}`, facts });

    if (input.recovery) await storeRecovery(draft, input.recovery, owner.id);
    if (input.l3) draft.write(saveWrap({ key_id: key.id, wrap: input.l3.wrap }));
    const started = input.sign_in ? await newSession(draft.keys, key, draft.now) : undefined;
    if (started) draft.write(started.write);
    return {
      credential: await presentKey(draft.keys, { key, owner, active: true }, input.l3?.wrap),
      agent: await presentAgent(draft.keys, owner),
      token,
      session: started?.session,
    };
  });
}

/** Which of the optional keys go with which kind of code. */
async function checkExtras(grant: EnrolmentCode, { code, recovery, revoke, l3 }: Enrolment): Promise<void> {
  if (grant.kind === "recovery" && (!recovery || (await sameSecret(recovery.proof, code)))) {
    throw new VaultError("bad_request", "recovery: a recovery code works once, so a new one must replace it.");
  }
  if (grant.kind === "invite" && recovery) throw new VaultError("bad_request", "recovery: an invite cannot set it.");
  if (grant.kind !== "recovery" && revoke) throw new VaultError("bad_request", "revoke: only a recovery can revoke.");
  const named = [grant.recovery?.l3_key_id, recovery?.l3_key_id].filter((id) => id !== undefined);
  if (new Set(named).size > 1 || (l3 && l3.key_id !== named[0])) throw otherL3Key();
}

/** Uses the code up, and gives the agent that the new key will belong to. */
async function useGrant(
  vault: Vault,
  draft: Draft,
  grant: EnrolmentCode,
  { revoke = [] }: Enrolment,
): Promise<{ row: AgentRow; token?: string }> {
  if (grant.kind === "invite") {
    draft.write(deleteInvite(grant.invite.code_hash));
    return { row: grant.owner };
  }
  if (grant.kind === "setup") {
    draft.state.setup_done = 1;
    draft.log({ action: "vault.setup" });
  } else {
    draft.log({ action: "recovery.use", facts: { revoke } });
    await revokeLost(vault, draft, revoke, { holders: grant.holders, spared: grant.owner?.id ?? 0 });
    if (grant.owner && !revoke.includes("admin_tokens")) return { row: grant.owner };
  }
  if (grant.owner) return replaceToken(draft, grant.owner);
  const [[ahead]] = await vault.db.read(selectReservedScopes);
  const id = allocateAgentId(draft, ahead?.scopes);
  return addAgent(draft, { id, name: OWNER_NAME, scopes: scopeOf(id) ?? "", all_access: true, admin: true });
}
