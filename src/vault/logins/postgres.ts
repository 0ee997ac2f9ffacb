// Computes the proof of a SCRAM-SHA-256 login (RFC 5802 and 7677). The vault builds the text that the proof covers from
// parts that it has checked, so a caller cannot have anything else signed.

import { type Bytes, concatBytes, fromBase64, sha256, sha256Hex, toBase64, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { preparedPassword } from "../../protocol/logins/password.ts";
import { parsePostgresUrl, serverOf } from "../../protocol/logins/postgres-url.ts";
import { bindingHeader, firstMessage } from "../../protocol/logins/scram.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { Login, PostgresChallenge, PostgresProof } from "../../protocol/wire/logins.ts";
import { passwordIn } from "../entries/login-secret.ts";

/** The groups are the nonce, which has no comma, the salt and the iteration count. */
const SERVER_FIRST = /^r=([!-+\--~]+),s=([A-Za-z\d+/]+={0,2}),i=([1-9]\d{0,9})$/;

export function checkPostgresLogin(
  broker: Broker,
  challenge: PostgresChallenge,
): { login: Login; prove(secret: string): Promise<PostgresProof> } {
  // Otherwise a run that began before a change would take the new password's proof to the old server.
  const url = challenge.base_url === broker.base_url ? parsePostgresUrl(broker.base_url) : undefined;
  if (typeof url !== "object") {
    const message = "The entry's URL has changed since this run began. Start the run again.";
    throw new VaultError("conflict", message, { reason: "entry_changed" });
  }

  const [, nonce = "", salt = "", count] = SERVER_FIRST.exec(challenge.server_first) ?? [];
  const extendsNonce = nonce.startsWith(challenge.nonce) && nonce.length > challenge.nonce.length;
  if (!extendsNonce || salt.length % 4 !== 0) {
    const message = "The server's challenge is not one of SCRAM, or is for another login.";
    throw new VaultError("forbidden", message, { reason: "not_a_login" });
  }

  // A low count would make guessing cheap, and a Worker cannot do a higher one.
  const iterations = Number(count);
  const { minScramIterations: min, maxScramIterations: max } = LIMITS;
  if (iterations < min || iterations > max) {
    const message = `The server asks for ${iterations} iterations, and the vault does ${min} to ${max}. Change scram_iterations, and set the password again.`;
    throw new VaultError("forbidden", message, { reason: "iteration_count" });
  }

  return {
    login: { auth: "postgres", user: url.user, server: serverOf(url) },
    prove: async (secret) => prove(await saltedPassword(secret, fromBase64(salt), iterations), challenge, nonce),
  };
}

async function prove(salted: Bytes, challenge: PostgresChallenge, nonce: string): Promise<PostgresProof> {
  const { channel_binding: binding, server_first } = challenge;
  const certificateHash = typeof binding === "string" ? [] : [fromBase64(binding.certificate_hash)];
  const bound = toBase64(concatBytes([toUtf8(bindingHeader(binding)), ...certificateHash]));
  const finalWithoutProof = `c=${bound},r=${nonce}`;
  const transcript = [firstMessage(challenge.nonce), server_first, finalWithoutProof].join(",");

  const clientKey = await hmac(salted, "Client Key");
  const clientSignature = await hmac(await sha256(clientKey), transcript);
  const proof = clientKey.map((byte, i) => byte ^ (clientSignature[i] ?? 0));
  const serverSignature = await hmac(await hmac(salted, "Server Key"), transcript);
  return {
    client_final: `${finalWithoutProof},p=${toBase64(proof)}`,
    // With the signature itself, the caller could pose as the server to another client.
    server_final_sha256: await sha256Hex(`v=${toBase64(serverSignature)}`),
  };
}

async function saltedPassword(secret: string, salt: Bytes, iterations: number): Promise<Bytes> {
  const prepared = toUtf8(preparedPassword(passwordIn(secret)));
  const password = await crypto.subtle.importKey("raw", prepared, "PBKDF2", false, ["deriveBits"]);
  const bits = await crypto.subtle.deriveBits({ name: "PBKDF2", hash: "SHA-256", salt, iterations }, password, 256);
  return new Uint8Array(bits);
}

async function hmac(key: Bytes, text: string): Promise<Bytes> {
  const imported = await crypto.subtle.importKey("raw", key, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  return new Uint8Array(await crypto.subtle.sign("HMAC", imported, toUtf8(text)));
}
