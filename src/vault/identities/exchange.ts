// Exchanges a job's OIDC token for a short-lived token of the vault's. Anyone may call this.
//
// The signature is checked before any claim is compared. So a forged token cannot be used to guess what a rule holds, and
// no refusal says which claim was wrong. Like a sign-in, an exchange is no change to the vault.

import { decodeJwt, decodeProtectedHeader, type JWTPayload } from "jose";
import { blindCode } from "../../crypto/blind-index.ts";
import { ifSealed, seal } from "../../crypto/seal.ts";
import { newToken } from "../../crypto/tokens.ts";
import { inRanges } from "../../protocol/addresses.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { Identity, Job, JobToken } from "../../protocol/wire/identities.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { insertJobToken, keyIdOfRule, selectIdentities } from "../../store/queries/identities.ts";
import { deleteChallenge, deleteExpiredChallenges, insertSpentChallenge } from "../../store/queries/keys.ts";
import { deleteExpiredSessions } from "../../store/queries/sessions.ts";
import type { AgentRow } from "../../store/schema.ts";
import { hasExpired } from "../access/agent-rights.ts";
import { recordJob, refusedJob } from "../audit/jobs.ts";
import { spend, type Throttle, throttleFor, tokensOfRule } from "../audit/throttle.ts";
import type { Vault } from "../core/context.ts";
import { ALGORITHMS, isSignedBy } from "./issuer.ts";
import { decryptIdentities } from "./rules.ts";

const REFUSALS = {
  identity_malformed: "jwt: is not an OIDC token with an issuer and an expiry, signed with a public-key algorithm.",
  identity_expired: "The identity token has expired, or is not yet valid. Get a new one just before you exchange it.",
  identity_untrusted: "No rule names this token's issuer, or that issuer did not sign it. Check its iss.",
  identity_unmatched:
    "The token is genuine, but no rule lets it in. Check its aud, which is usually the vault's origin. Then ask the owner to compare its claims, such as the repository and the ref, with the rule, and to check the rule's agent.",
  identity_used: "This identity token has been exchanged before. Get a new one, or reuse the vault's token.",
} as const;

type Claims = JWTPayload & { iss: string; exp: number };

/** What the audit log is told of a refusal, and the caller is not. */
interface Learned {
  /** It is set only once the token is known to be genuine. */
  job?: Job;
  reason?: "identity_ambiguous";
}

function refusal(reason: keyof typeof REFUSALS): VaultError {
  return new VaultError("unauthorized", REFUSALS[reason], { reason });
}

/** Only failures count against the address, and a good token passes even then, unless its key is a new one. */
export async function exchangeIdentity(vault: Vault, jwt: string): Promise<JobToken> {
  const throttle = await throttleFor(vault, "identity.exchange");
  const learned: Learned = {};
  try {
    return await exchange(vault, jwt, throttle, learned);
  } catch (error) {
    if (!(error instanceof VaultError) || error.code !== "unauthorized") throw error;
    await throttle.check();
    const detail = learned.job && (await refusedJob(vault, learned.job));
    await throttle.fail(learned.reason ?? error.details.reason ?? "", detail);
    throw error;
  }
}

async function exchange(vault: Vault, jwt: string, throttle: Throttle, learned: Learned): Promise<JobToken> {
  const claims = unverifiedClaims(jwt);
  const now = vault.now();
  if (now >= claims.exp || now + LIFETIMES.issuerClockSkew < (claims.nbf ?? 0)) throw refusal("identity_expired");

  const [rows] = await vault.db.read(selectIdentities);
  const rules = (await decryptIdentities(vault.keys, rows)).filter(({ issuer }) => issuer === claims.iss);
  const isGenuine = rules.length > 0 && (await isSignedBy(vault, claims.iss, jwt, throttle.check));
  if (!isGenuine) throw refusal("identity_untrusted");
  learned.job = jobOf(claims);

  const [rule, ...tied] = closestRules(claims, rules);
  if (tied.some(({ agent_id }) => agent_id !== rule?.agent_id)) {
    learned.reason = "identity_ambiguous";
    throw refusal("identity_unmatched");
  }
  const agent = rule && (await usableAgent(vault, rule.agent_id));
  if (!rule || !agent) throw refusal("identity_unmatched");

  // The `jti` is spent first, so that replaying a used token cannot use up the rule's allowance.
  const spentId = await spendJti(vault, claims);
  await requireUnderRate(vault, rule, spentId);
  return issueToken(vault, rule, agent, learned.job);
}

function unverifiedClaims(jwt: string): Claims {
  try {
    const { alg = "" } = decodeProtectedHeader(jwt);
    const claims = decodeJwt(jwt);
    if (ALGORITHMS.includes(alg) && typeof claims.iss === "string" && Number.isFinite(claims.exp))
      return claims as Claims;
  } catch {
    // The library's message may quote the token.
  }
  throw refusal("identity_malformed");
}

/** Of the rules that match, the one with the most claims applies. If that leaves two agents, none does. */
function closestRules(claims: Claims, rules: readonly Identity[]): Identity[] {
  const matching = rules.filter(
    (rule) =>
      [claims.aud].flat().includes(rule.audience) &&
      Object.entries(rule.claims).every(([name, value]) => claims[name] === value),
  );
  const claimCount = (rule: Identity): number => Object.keys(rule.claims).length;
  const most = Math.max(...matching.map(claimCount));
  return matching.filter((rule) => claimCount(rule) === most);
}

async function usableAgent(vault: Vault, id: number): Promise<AgentRow | undefined> {
  const [[found]] = await vault.db.read(selectAgent(id));
  const agent = await ifSealed(vault.keys, "agent", found);
  if (agent?.id !== id || agent.admin || agent.locked || hasExpired(agent, vault.now())) return undefined;
  const isFromAllowedAddress = agent.allowed_ips === null || inRanges(vault.ip, agent.allowed_ips.split(","));
  return isFromAllowedAddress ? agent : undefined;
}

/**
 * A `jti` is kept with the spent challenges, until its token has expired. Of two requests that race, one inserts it.
 * Returns the id of its row.
 */
async function spendJti(vault: Vault, { iss, jti, exp }: Claims): Promise<string | undefined> {
  if (jti === undefined) return undefined;
  const now = vault.now();
  const challenge = await blindCode(vault.keys, JSON.stringify(["jti", iss, jti]));
  const expires_at = Math.min(Math.ceil(exp), now + LIFETIMES.longestChosen);
  const [, inserted] = await vault.db.write([
    deleteExpiredChallenges(now),
    insertSpentChallenge({ challenge, created_at: now, expires_at }),
  ]);
  if (inserted !== 1) throw refusal("identity_used");
  return challenge;
}

/** A token with no `jti` can be exchanged again and again, and each time would leave rows behind. */
async function requireUnderRate(vault: Vault, rule: Identity, spentId: string | undefined): Promise<void> {
  const retryAfter = await spend(vault, tokensOfRule(rule.id), 1);
  if (retryAfter === undefined) return;

  // A GitLab job has only one identity token, and must be able to try again with it.
  if (spentId) await vault.db.write([deleteChallenge(spentId)]);
  const message = "This rule has given out too many tokens. Exchange once in each job, and reuse the token.";
  throw new VaultError("rate_limited", message, { reason: "too_many_jobs", retryAfter });
}

async function issueToken(vault: Vault, rule: Identity, agent: AgentRow, job: Job): Promise<JobToken> {
  const now = vault.now();
  const token = newToken("job");
  const row = await seal(vault.keys, "job", {
    token_hash: await sha256Hex(token),
    agent_id: agent.id,
    key_id: keyIdOfRule(rule.id),
    created_at: now,
    expires_at: Math.min(now + LIFETIMES.jobToken, agent.expires_at ?? Infinity),
  });
  const record = await recordJob(vault, rule, job);
  const [, inserted] = await vault.db.write([
    deleteExpiredSessions(now),
    insertJobToken(row, rule.id, agent),
    ...record,
  ]);
  if (inserted !== 1) throw refusal("identity_unmatched");
  return { token, expires_at: row.expires_at };
}

const MAX_CLAIM_CHARS = 300;

/** GitHub's names come first, and then GitLab's. */
function jobOf(claims: Claims): Job {
  function firstOf(...names: string[]): string | undefined {
    const value = names.map((name) => claims[name]).find((one) => ["string", "number"].includes(typeof one));
    return value === undefined ? undefined : String(value).slice(0, MAX_CLAIM_CHARS);
  }
  return {
    repository: firstOf("repository", "project_path"),
    ref: firstOf("ref"),
    run: firstOf("run_id", "pipeline_id"),
    subject: firstOf("sub"),
  };
}
