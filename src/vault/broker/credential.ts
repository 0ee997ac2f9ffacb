// Puts the secret for a brokered call where the entry's `auth` says that the service wants it.

import { headerOf, SECRET_PLACEHOLDER } from "../../protocol/broker/settings.ts";
import { fromBase64, fromUtf8, toBase64, toUtf8 } from "../../protocol/bytes.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import { MINTERS } from "../mint/mint.ts";
import { type Minter, mintFailed } from "../mint/minter.ts";
import { type BrokeredEntry, mintFrom, type StoredKey, unusableKey, useStoredKey } from "./entry.ts";

export interface Credential {
  /** The entry's base URL. With `auth: "path"` it holds the secret. */
  baseUrl: string;
  header?: [name: string, value: string];
  /** A query parameter, as `name=value`. */
  parameter?: string;
  /** Everything that must be scrubbed from the answer. */
  secrets: string[];
  /** Only a minted credential has this. It is for when the service has refused this one, and returns a new one if it can. */
  renew?(): Promise<Credential | undefined>;
}

/** Records the use of the entry's key, and returns what to send. `service` is the settings that apply to this call. */
export async function useCredential(found: BrokeredEntry, service: Broker): Promise<Credential> {
  const key = await useStoredKey(found);
  const minter = MINTERS[found.broker.auth ?? "header"];
  if (minter) return mintedCredential(found, service, minter, key);

  const credential = credentialOf(service, key.secret, key.name?.text ?? service.username);
  if (!credential) throw unusableKey(found);
  if (key.name?.text && key.name.isUseOnly) credential.secrets.push(key.name.text);
  return credential;
}

async function mintedCredential(
  found: BrokeredEntry,
  service: Broker,
  minter: Minter,
  key: StoredKey,
  rejected?: string,
): Promise<Credential> {
  const { value } = await mintFrom(found, minter, key, rejected);
  const credential = credentialOf(service, value, service.username);
  if (!credential) throw mintFailed("The provider's token cannot be sent in a header");

  // The service may be the provider too, and know the key. It has also seen the token that it refused.
  credential.secrets.push(key.secret.trim(), ...(rejected ? [rejected] : []));
  async function renew(): Promise<Credential | undefined> {
    const renewed = await mintedCredential(found, service, minter, key, value);
    return renewed.header?.[1] === credential?.header?.[1] ? undefined : renewed;
  }
  return { ...credential, renew };
}

/** Returns undefined if the secret cannot be sent this way. One character is too short to be scrubbed. */
function credentialOf(broker: Broker, stored: string, username = ""): Credential | undefined {
  const { auth = "header", base_url: baseUrl } = broker;
  // A pasted key often ends in a line break. A space at the end of a password may be meant.
  const secret = auth === "basic" ? stored.replace(/[\r\n]+$/, "") : stored.trim();
  const isSendable = /^[^\p{Cc}\p{Cs}]{2,}$/u.test(secret);
  if (!isSendable) return undefined;

  switch (auth) {
    case "aws":
    case "postgres":
    case "ssh":
      return undefined;
    case "oauth2":
    case "github_app":
    case "header": {
      const isPrintableAscii = /^[ -~]+$/.test(secret);
      if (!isPrintableAscii) return undefined;
      const { header, prefix } = headerOf(broker);
      const value = prefix + secret;
      return { baseUrl, header: [header, value], secrets: [secret, ...partsOfBasic(value)] };
    }
    case "basic": {
      if (username.includes(":")) return undefined;
      const encoded = toBase64(toUtf8(`${username}:${secret}`));
      return { baseUrl, header: ["Authorization", `Basic ${encoded}`], secrets: [secret, encoded] };
    }
    case "query":
      return {
        baseUrl,
        parameter: `${broker.param}=${encodeForQuery(secret)}`,
        secrets: [secret, encodeForQuery(secret)],
      };
    case "path": {
      // A colon is legal in a segment, and Telegram's tokens have one.
      const segment = encodeURIComponent(secret).replaceAll("%3A", ":");
      if (/^\.+$/.test(segment)) return undefined;
      return { baseUrl: baseUrl.replace(SECRET_PLACEHOLDER, () => segment), secrets: [secret, segment] };
    }
  }
}

/** A URL parser encodes an apostrophe in a query. Doing so here tells us the exact text that the service will see. */
function encodeForQuery(secret: string): string {
  return encodeURIComponent(secret).replaceAll("'", "%27");
}

/** An owner may have encoded `user:password` by hand. A service that echoes it may well decode it first. */
function partsOfBasic(headerValue: string): string[] {
  const encoded = /^Basic +([A-Za-z\d+/]+={0,2})$/i.exec(headerValue)?.[1];
  const basic = encoded && decodeBasic(encoded);
  if (!basic) return [];
  // Some services take the key as the user name, beside a password that is empty or a filler such as `X`.
  const isFiller = /^(.?|x-oauth-basic|api_token)$/i.test(basic.password);
  return [encoded, isFiller ? basic.username : basic.password];
}

/** Splits the base64 of HTTP Basic authentication. Returns undefined if it is not that. */
export function decodeBasic(encoded: string): { username: string; password: string } | undefined {
  try {
    const [username = "", ...rest] = fromUtf8(fromBase64(encoded)).split(":");
    return rest.length > 0 ? { username, password: rest.join(":") } : undefined;
  } catch {
    return undefined;
  }
}
