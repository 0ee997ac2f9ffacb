// Signs a request to log in to an SSH server, and nothing else. The server has signed the session's id with its host key,
// and the request names that same id, so the signature is good for that one session.

import { canSignWith, isValidSignature, sign } from "../../crypto/ssh.ts";
import { USER_FORMAT } from "../../protocol/broker/settings.ts";
import { type Bytes, fromBase64, toBase64 } from "../../protocol/bytes.ts";
import type { ErrorReason } from "../../protocol/error-reasons.ts";
import { VaultError } from "../../protocol/errors.ts";
import {
  HOST_BOUND_METHOD,
  LoginRequest,
  PLAIN_METHOD,
  readPrivateKey,
  tryDecode,
  withoutCertificate,
} from "../../protocol/logins/ssh-formats.ts";
import { findHostKey, fingerprintOf, formatKeyLine } from "../../protocol/logins/ssh-key-line.ts";
import type { Login, SshChallenge, SshProof } from "../../protocol/wire/logins.ts";
import { type BrokeredEntry, unusableKey } from "../broker/entry.ts";
import { publicKeyOf } from "../entries/content.ts";

export async function checkSshLogin(
  found: BrokeredEntry,
  { data: encoded, session }: SshChallenge,
): Promise<{ login: Login; prove(secret: string): Promise<SshProof> }> {
  const { host_keys = [], users } = found.broker;
  const data = fromBase64(encoded);
  const request = tryDecode(LoginRequest, data);
  if (!request) throw refusal("not_a_login", "This key signs only logins, and this is something else.");
  if (!session) throw refusal("not_a_login", "The client did not say which server this is. Use OpenSSH 8.9 or later.");
  if (session.is_forwarded) throw refusal("not_a_login", "This key is not used through a forwarded agent. Use ssh -J.");

  const shownKey = fromBase64(session.host_key);
  const hostKey = withoutCertificate(shownKey);
  const fingerprint = fingerprintOf(hostKey);
  const listed = findHostKey(host_keys, hostKey);
  if (!listed) throw refusal("host_not_listed", `The entry does not list this server's key, ${fingerprint}.`);

  const sessionId = fromBase64(session.id);
  const isProved = await isValidSignature(hostKey, fromBase64(session.signature), sessionId);
  if (!isProved) throw refusal("not_a_login", "The server did not prove its key for this session.");

  const expectedHostKey = request.method === HOST_BOUND_METHOD ? [shownKey] : [];
  const isOfSession = isSame([request.sessionId, ...request.hostKey], [sessionId, ...expectedHostKey]);
  const isByKey = [PLAIN_METHOD, HOST_BOUND_METHOD].includes(request.method);
  if (!isOfSession || !isByKey) throw refusal("not_a_login", "The login is not one of this session.");

  if (formatKeyLine(request.key) !== publicKeyOf(found.decrypted)) {
    const message = "The entry's key has changed since this run began. Start the run again.";
    throw new VaultError("conflict", message, { reason: "entry_changed" });
  }
  const { key: publicKey, algorithm, user } = request;
  if (!canSignWith(publicKey, algorithm)) throw refusal("not_a_login", "The login asks for a weak kind of signature.");

  const [userPattern] = USER_FORMAT;
  if (!userPattern.test(user)) throw refusal("user_not_listed", "The user's name is not one that could be listed.");
  if (users && !users.includes(user)) throw refusal("user_not_listed", `This key logs in only as ${users.join(", ")}.`);

  return {
    login: { auth: "ssh", user, server: listed.comment ? `${listed.comment} (${fingerprint})` : fingerprint },
    async prove(secret) {
      const key = readPrivateKey(secret);
      const signature = key && (await sign(key, algorithm, data).catch(() => undefined));
      if (!signature) throw unusableKey(found);
      return { signature: toBase64(signature) };
    },
  };
}

function isSame(given: readonly Bytes[], expected: readonly Bytes[]): boolean {
  return given.map(toBase64).join() === expected.map(toBase64).join();
}

function refusal(reason: ErrorReason, message: string): VaultError {
  return new VaultError("forbidden", message, { reason });
}
