// A GitLab job has one identity token, and the vault exchanges it once. So the first command of a job keeps the vault's
// token in a temporary file for the others.
//
// The file outlives the job, on a runner that other jobs may share. So it is encrypted, under a key that is derived from
// the identity token. Only a process that has the job's identity can find it or read it.

import { readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Client } from "../../client/client.ts";
import { ApiError } from "../../client/errors.ts";
import { pollUntil } from "../../client/retry.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import { concatBytes, sha256Hex, toUtf8 } from "../../protocol/bytes.ts";
import type { JobToken } from "../../protocol/wire/identities.ts";
import { note } from "../framework/output.ts";

const IV_BYTES = 12;
/** How long to look for the token of a command that got to the vault first. */
const WAIT_MS = 10_000;

interface Cache {
  path: string;
  key: CryptoKey;
}

export async function exchangeOnce(vault: Client, jwt: string): Promise<JobToken> {
  const cache = await cacheFor(vault.origin, jwt);
  const kept = await readCache(cache);
  if (kept && Date.now() / 1000 < kept.expires_at) return kept;

  try {
    const job = await vault.exchangeIdentity(jwt);
    await writeCache(cache, job);
    return job;
  } catch (error) {
    // The vault reports a spent token as a 429 once the address has failed too often.
    const mayBeSpent = error instanceof ApiError && ["identity_used", "too_many_failures"].includes(error.reason ?? "");
    if (!mayBeSpent || kept) throw error;
    const shared = await pollUntil(() => readCache(cache), { signal: AbortSignal.timeout(WAIT_MS) });
    if (!shared) throw error;
    return shared;
  }
}

async function cacheFor(origin: string, jwt: string): Promise<Cache> {
  const name = await sha256Hex(JSON.stringify(["covault/job-cache/name", origin, jwt]));
  const secret = await crypto.subtle.importKey("raw", toUtf8(jwt), "HKDF", false, ["deriveKey"]);
  const derivation = { name: "HKDF", hash: "SHA-256", salt: toUtf8(origin), info: toUtf8("covault/job-cache/key") };
  const cipher = { name: "AES-GCM", length: 256 };
  const key = await crypto.subtle.deriveKey(derivation, secret, cipher, false, ["encrypt", "decrypt"]);
  return { path: join(tmpdir(), `covault-job-${name}`), key };
}

/** A file that is missing, or that this job did not write, counts as none. */
async function readCache({ path, key }: Cache): Promise<JobToken | undefined> {
  try {
    const bytes = new Uint8Array(readFileSync(path));
    const iv = bytes.subarray(0, IV_BYTES);
    const plaintext = await crypto.subtle.decrypt({ name: "AES-GCM", iv }, key, bytes.subarray(IV_BYTES));
    return JSON.parse(Buffer.from(plaintext).toString());
  } catch {
    return undefined;
  }
}

/** If this fails, the command still goes on, since the identity token has been spent. */
async function writeCache({ path, key }: Cache, job: JobToken): Promise<void> {
  const iv = crypto.getRandomValues(new Uint8Array(IV_BYTES));
  const ciphertext = await crypto.subtle.encrypt({ name: "AES-GCM", iv }, key, toUtf8(JSON.stringify(job)));
  try {
    await writePrivateFile(path, (write) => write(concatBytes([iv, new Uint8Array(ciphertext)])));
  } catch {
    note("The job's token could not be kept for its later commands.", "Set TMPDIR to a folder that can be written.");
  }
}
