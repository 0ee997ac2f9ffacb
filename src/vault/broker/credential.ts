// Reads the secret for a brokered call, and puts it where the entry's `auth` says that the service wants it.

import { fromBase64, fromUtf8, toBase64, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { SECRET_PLACEHOLDER } from "../../protocol/presets.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import { disclose } from "../audit/disclosures.ts";
import type { DecryptedEntry, ReadContext } from "../entries/find.ts";
import { disclosureOf } from "../entries/find.ts";

export interface Credential {
  /** The entry's base URL. With `auth: "path"` it holds the secret. */
  baseUrl: string;
  header?: [name: string, value: string];
  /** A query parameter, as `name=value`. */
  parameter?: string;
  /** Everything that must be scrubbed from the answer. */
  secrets: string[];
}

type FoundEntry = ReadContext & DecryptedEntry<"content">;

/** Records the use of the broker's fields, and returns what to send. */
export async function useCredential(found: FoundEntry, broker: Broker): Promise<Credential> {
  const { fields } = found.decrypted;
  const names = broker.username_field === undefined ? [broker.field] : [broker.field, broker.username_field];
  const positions = names.map((wanted) => fields.findIndex(({ name, kind }) => name === wanted && kind !== "l3"));
  const [secretField, usernameField] = positions.map((position) => fields[position]);
  if (!secretField || positions.includes(-1)) throw unusable(found);

  const disclosed = await disclose(found, [disclosureOf(found, "entry.broker", "used", positions)]);
  const secret = disclosed.text(secretField.value);
  const username = usernameField ? disclosed.text(usernameField.value).trim() : broker.username;
  const credential = credentialOf(broker, secret, username);
  if (!credential) throw unusable(found);
  if (username && usernameField?.kind === "use_only") credential.secrets.push(username);
  return credential;
}

function unusable({ row }: FoundEntry): VaultError {
  const message = `The broker's field of entry ${row.id} is missing, or cannot be sent as its settings say. Ask the vault's owner.`;
  return new VaultError("conflict", message);
}

/** Returns undefined if the secret cannot be sent this way. One character is too short to be scrubbed. */
function credentialOf(broker: Broker, stored: string, username = ""): Credential | undefined {
  const { auth = "header", base_url: baseUrl } = broker;
  // A pasted key often ends in a line break. A space at the end of a password may be meant.
  const secret = auth === "basic" ? stored.replace(/[\r\n]+$/, "") : stored.trim();
  const isSendable = /^[^\p{Cc}\p{Cs}]{2,}$/u.test(secret);
  if (!isSendable) return undefined;

  switch (auth) {
    case "header": {
      const isPrintableAscii = /^[ -~]+$/.test(secret);
      if (!isPrintableAscii) return undefined;
      const defaultPrefix = broker.header ? "" : "Bearer ";
      const value = (broker.prefix ?? defaultPrefix) + secret;
      return { baseUrl, header: [broker.header ?? "Authorization", value], secrets: [secret, ...partsOfBasic(value)] };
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
