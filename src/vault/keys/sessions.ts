// Console sessions. The console signs in with a hardware key alone, and gets a short-lived token that stands for the
// key's admin. So no long-lived token ever enters a browser.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import { seal } from "../../crypto/seal.ts";
import { newToken } from "../../crypto/tokens.ts";
import { randomBytes, sha256Hex, toBase64Url } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { Session, SignIn, SignInChallenge } from "../../protocol/wire/keys.ts";
import { insertAuditRows } from "../../store/queries/audit.ts";
import { insertSpentChallenge, selectKeysAndOwners } from "../../store/queries/keys.ts";
import { deleteExpiredSessions, deleteSession, extendSession, insertSession } from "../../store/queries/sessions.ts";
import type { Query } from "../../store/query.ts";
import type { KeyRow, SessionRow } from "../../store/schema.ts";
import { CHALLENGE_BYTES, spendChallenge } from "../access/challenges.ts";
import { requireActiveKey, verifyEnrolledKeys } from "../access/enrolled-keys.ts";
import { type Gate, requireAllowedAddress } from "../access/gate.ts";
import { keyFailure, verifyAssertion } from "../access/webauthn.ts";
import type { Vault } from "../core/context.ts";

interface IssuedChallenge {
  challenge: string;
  created_at: number;
  expires_at: number;
}

/** Anyone may ask, so nothing is stored: the challenge's id is an envelope that holds it. */
export async function issueSignInChallenge(vault: Vault): Promise<SignInChallenge> {
  const now = vault.now();
  const challenge = toBase64Url(randomBytes(CHALLENGE_BYTES));
  const issued: IssuedChallenge = { challenge, created_at: now, expires_at: now + LIFETIMES.tapChallenge };
  const challenge_id = await encrypt(vault.keys, PLACES.signInChallenge(), issued);
  return { challenge, challenge_id, ttl: LIFETIMES.tapChallenge, rp_id: vault.config.rpId };
}

export async function signIn(vault: Vault, { challenge_id, response }: SignIn): Promise<Session> {
  const issued = await decrypt<IssuedChallenge>(vault.keys, PLACES.signInChallenge(), challenge_id);
  if (!issued || vault.now() >= issued.expires_at) throw keyFailure("bad_challenge");
  const [keyRows, ownerRows] = await vault.db.read(...selectKeysAndOwners);
  const enrolledKeys = await verifyEnrolledKeys(vault, keyRows, ownerRows);
  const { key, owner } = requireActiveKey(enrolledKeys, response.id);
  const signCount = await verifyAssertion(vault.config, key, response, issued.challenge);
  requireAllowedAddress(vault, owner);
  await spendChallenge(vault, insertSpentChallenge(issued), key, signCount);

  const now = vault.now();
  const { session, write } = await newSession(vault.keys, key, now);
  const record = { at: now, agent_id: owner.id, action: "session.start", target: `key:${key.id}`, ip: vault.ip };
  await vault.db.write([deleteExpiredSessions(now), write, ...insertAuditRows([{ ...record, outcome: "ok" }])]);
  return session;
}

export async function newSession(keys: Keyring, key: KeyRow, now: number): Promise<{ session: Session; write: Query }> {
  const token = newToken("session");
  const row = await seal(keys, "session", {
    token_hash: await sha256Hex(token),
    agent_id: key.agent_id,
    key_id: key.id,
    created_at: now,
    expires_at: now + LIFETIMES.sessionIdle,
  });
  return { session: { token, expires_at: row.expires_at }, write: insertSession(row) };
}

/** A read never extends a session, because it would then be a write. The console calls this while its user is active. */
export async function renewSession(gate: Gate<"admin">): Promise<{ expires_at: number }> {
  const { vault } = gate;
  const session = await ownSession(gate);
  const expires_at = Math.min(vault.now() + LIFETIMES.sessionIdle, session.created_at + LIFETIMES.session);
  const renewed = await seal(vault.keys, "session", { ...session, expires_at });
  await vault.db.write([extendSession(renewed)]);
  return { expires_at };
}

export async function signOut(gate: Gate<"admin">): Promise<void> {
  const session = await ownSession(gate);
  await gate.vault.db.write([deleteSession(session.token_hash)]);
}

async function ownSession(gate: Gate<"admin">): Promise<SessionRow> {
  const { session } = await gate.caller();
  if (session) return session;
  throw new VaultError("forbidden", "This route is for a console session, not a token.", { reason: "not_session" });
}
