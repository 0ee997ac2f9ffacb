// The password or the SSH key with which an entry answers logins. This file checks one, and makes a new key.

import { makeKey } from "../../crypto/ssh.ts";
import { isLogin } from "../../protocol/broker/settings.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { GUESSABLE, isGuessable } from "../../protocol/logins/password.ts";
import { type PrivateKey, readPrivateKey, writePrivateKey } from "../../protocol/logins/ssh-formats.ts";
import { Secret } from "../audit/secret.ts";
import { brokersSecret, type Content, type Field } from "./content.ts";
import { requireRoomFor } from "./field-input.ts";

/** A pasted password often ends in a line break. */
export function passwordIn(value: string): string {
  return value.replace(/\r?\n$/, "");
}

/** Throws if the entry is for logins, and its secret is not one that the vault will use. */
export function requireFitSecret(content: Content, where = ""): void {
  const { broker } = content;
  if (!broker || !isLogin(broker)) return;
  const value = Secret.plaintextOf(brokersSecret(content));
  const problem = broker.auth === "ssh" ? problemWithKey(readPrivateKey(value)) : problemWithPassword(value);
  if (!problem) return;
  throw new VaultError("bad_request", `${where}broker.field: its value ${problem}.`, { reason: "unfit_secret" });
}

function problemWithPassword(value: string): string | undefined {
  return isGuessable(passwordIn(value)) ? GUESSABLE : undefined;
}

function problemWithKey(key: PrivateKey | undefined): string | undefined {
  if (!key) return "must be an Ed25519 or RSA private key in OpenSSH's format, with no passphrase";
  if (key.TAG !== "ssh-rsa") return undefined;
  const { minRsaBits, maxRsaBits } = LIMITS;
  // A number starts with a zero byte if its highest bit is set.
  const bits = (key.data.n.length - (key.data.n[0] === 0 ? 1 : 0)) * 8;
  return bits < minRsaBits || bits > maxRsaBits ? `must have ${minRsaBits} to ${maxRsaBits} bits` : undefined;
}

/** Adds the broker's field, with a new key in it. It replaces no value, which might be the only copy of a key in use. */
export async function withNewKey(content: Content): Promise<Content> {
  const { broker, fields } = content;
  if (broker?.auth !== "ssh") throw new VaultError("bad_request", 'make_key: needs a broker with auth "ssh".');
  if (fields.some(({ name }) => name === broker.field)) {
    throw new VaultError("bad_request", "make_key: the broker's field has a value already. Name a new field.");
  }
  const value = new Secret(writePrivateKey(await makeKey()));
  const withKey: Field[] = [...fields, { name: broker.field, kind: "use_only", value }];
  requireRoomFor(withKey, "fields");
  return { ...content, fields: withKey };
}
