// Checks that an issuer signed a token, and that it is current. Its keys come from its OpenID configuration, under the egress rule.

import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTVerifyOptions, jwtVerify } from "jose";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { KnownIssuer, Vault } from "../core/context.ts";
import { callForText } from "../core/egress.ts";
import { CLAIM_SECONDS, polls, withRetry } from "../core/retries.ts";

/** All are public-key algorithms, so a token cannot pass off the public key as a shared secret, or name none. */
export const ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];

/**
 * `beforeRefetch` may throw, to keep a stranger from making the vault call the issuer again and again. The one fetch that
 * is due anyway goes ahead without it, because jobs on a hosted runner share their address with strangers.
 */
export async function isSignedBy(
  vault: Vault,
  issuer: string,
  jwt: string,
  beforeRefetch: () => Promise<void>,
): Promise<boolean> {
  const checks = {
    issuer,
    algorithms: ALGORITHMS,
    requiredClaims: ["exp"],
    currentDate: new Date(vault.now() * 1000),
    clockTolerance: LIFETIMES.issuerClockSkew,
  };
  let known = vault.issuerKeys.get(issuer);
  if (!known || vault.now() >= known.fetchedAt + LIFETIMES.issuerKeys) {
    known = { fetchedAt: vault.now(), claimedUntil: 0, retries: [] };
    vault.issuerKeys.set(issuer, known);
    await refresh(vault, issuer, known);
  } else {
    const { keys } = known;
    const outcome = keys ? await verifyWith(keys, jwt, checks) : "unknown key";
    // A key that is not known may be one that the issuer has only just begun to use.
    if (outcome !== "unknown key") return outcome === "valid";
    await beforeRefetch();
    // Another request may have fetched the keys meanwhile.
    if (known.keys === keys) await refetch(vault, issuer, known);
  }

  if (!known.keys) throw issuerUnreachable();
  return (await verifyWith(known.keys, jwt, checks)) === "valid";
}

/** Waits for a fetch that is under way. Otherwise it makes one, unless there have been too many, from whatever addresses. */
async function refetch(vault: Vault, issuer: string, known: KnownIssuer): Promise<void> {
  if (vault.now() < known.claimedUntil) {
    for await (const _ of polls()) if (vault.now() >= known.claimedUntil) break;
    return;
  }
  const retries = withRetry(known.retries, vault.now());
  if (!retries) return;
  known.retries = retries;
  await refresh(vault, issuer, known);
}

async function refresh(vault: Vault, issuer: string, known: KnownIssuer): Promise<void> {
  known.claimedUntil = vault.now() + CLAIM_SECONDS;
  try {
    known.keys = await fetchKeys(vault, issuer);
    known.fetchedAt = vault.now();
  } finally {
    known.claimedUntil = 0;
  }
}

async function verifyWith(
  keys: unknown,
  jwt: string,
  checks: JWTVerifyOptions,
): Promise<"valid" | "invalid" | "unknown key"> {
  try {
    await jwtVerify(jwt, createLocalJWKSet(keys as JSONWebKeySet), checks);
    return "valid";
  } catch (error) {
    return error instanceof errors.JWKSNoMatchingKey ? "unknown key" : "invalid";
  }
}

async function fetchKeys(vault: Vault, issuer: string): Promise<unknown> {
  const configuration = await fetchJson(vault, `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);
  const keySet = configuration?.issuer === issuer ? await fetchJson(vault, String(configuration.jwks_uri)) : undefined;
  if (Array.isArray(keySet?.keys)) return keySet;
  throw issuerUnreachable();
}

function issuerUnreachable(): VaultError {
  const message = "The vault could not fetch the keys of the token's issuer. Try again, or ask the vault's owner.";
  return new VaultError("unauthorized", message, { reason: "issuer_unreachable" });
}

async function fetchJson(vault: Vault, url: string): Promise<Record<string, unknown> | undefined> {
  try {
    const { status, text } = await callForText(vault, { url: new URL(url), headers: { Accept: "application/json" } });
    return status === 200 ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}
