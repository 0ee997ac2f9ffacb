import { generateRegistrationOptions } from "@simplewebauthn/server";
import { blindCode } from "../../crypto/blind-index.ts";
import { seal } from "../../crypto/seal.ts";
import { fromBase64 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { scopeOf } from "../../protocol/scopes.ts";
import type { Enrolled, Enrolment, EnrolmentOptions } from "../../protocol/wire/keys.ts";
import { deleteChallenge, deleteInvite, insertKey, selectChallenge } from "../../store/keys.ts";
import type { AgentRow } from "../../store/schema.ts";
import { selectState } from "../../store/vault-state.ts";
import { presentAgent } from "../agent.ts";
import { addAgent, replaceToken, takeId } from "../agents.ts";
import { commitUntapped, type Draft } from "../change.ts";
import { decryptName, encryptName } from "../names.ts";
import type { Vault } from "../open.ts";
import { confirmState } from "../state.ts";
import { type ChallengeUse, issueChallenge, liveChallenge } from "./challenges.ts";
import { confirmGrant, type Grant, grantQueries } from "./codes.ts";
import { presentKey } from "./holders.ts";
import { ALGORITHMS, keyFailure, verifyAttestation } from "./webauthn.ts";

const OWNER_NAME = "Owner";
const DEFAULT_KEY_NAME = "Hardware key";

async function enrolmentBy(vault: Vault, code: string): Promise<ChallengeUse> {
  return { purpose: "enrolment", holder: await blindCode(vault.keys, code) };
}

async function checkCode(vault: Vault, code: string): Promise<Grant> {
  const [[state], ...rows] = await vault.db.read(selectState, ...(await grantQueries(code)));
  return confirmGrant(vault, code, await confirmState(vault.keys, state), rows);
}

export async function enrolmentOptions(vault: Vault, code: string): Promise<EnrolmentOptions> {
  const { owner, holders } = await checkCode(vault, code);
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
    excludeCredentials: holders.filter((holder) => holder.owner.id === owner?.id).map(({ key }) => ({ id: key.id })),
  });
  return { challenge_id, options };
}

export async function enrol(vault: Vault, input: Enrolment): Promise<Enrolled> {
  await checkCode(vault, input.code);
  const [[found]] = await vault.db.read(selectChallenge(input.challenge_id));
  const challenge = await liveChallenge(vault, found, await enrolmentBy(vault, input.code));
  if (!challenge) throw keyFailure("bad_challenge");
  const newKey = await verifyAttestation(vault.config, input.response, challenge.challenge);
  const [spent] = await vault.db.write([deleteChallenge(challenge.challenge_id)]);
  if (spent !== 1) throw keyFailure("bad_challenge");

  return commitUntapped(vault, "enrolment", await grantQueries(input.code), async (draft, ...rows) => {
    const grant = await confirmGrant(vault, input.code, draft.state, rows);
    if (grant.holders.some(({ key }) => key.id === newKey.id)) {
      throw new VaultError("conflict", "This hardware key is already enrolled.", { reason: "key_exists" });
    }
    const { row: owner, token } = await useGrant(draft, grant);
    const key = await seal(draft.keys, "key", {
      ...newKey,
      agent_id: owner.id,
      name: await encryptName(draft.keys, "key", newKey.id, input.name ?? DEFAULT_KEY_NAME),
      created_at: draft.now,
      last_used_at: null,
    });
    draft.actor = owner.id;
    draft.write(insertKey(key));
    const code_hash = grant.kind === "invite" ? grant.invite.code_hash : undefined;
    const facts = { via: grant.kind, code_hash, agent_id: owner.id, public_key: key.public_key };
    draft.log({ action: "key.enrol", target: `key:${key.id}`, facts });
    return {
      credential: await presentKey(draft.keys, { key, owner }),
      agent: await presentAgent(draft.keys, owner),
      token,
    };
  });
}

/** Uses the code up, and gives the agent that the new key will belong to. */
async function useGrant(draft: Draft, grant: Grant): Promise<{ row: AgentRow; token?: string }> {
  if (grant.kind === "invite") {
    draft.write(deleteInvite(grant.invite.code_hash));
    return { row: grant.owner };
  }
  draft.state.setup_done = 1;
  draft.log({ action: "vault.setup" });
  if (grant.owner) return replaceToken(draft, grant.owner);
  const id = takeId(draft);
  return addAgent(draft, { id, name: OWNER_NAME, scopes: scopeOf(id) ?? "", all_access: true, admin: true });
}
