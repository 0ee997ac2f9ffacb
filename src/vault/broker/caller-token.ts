// Finds the agent's token in a brokered request. An unchanged client puts it wherever its service expects a key.

import { bearerKindOf } from "../../crypto/tokens.ts";
import { decodeBasic } from "./credential.ts";

/** These are searched first, and are accepted for any entry. */
const USUAL_HEADERS = ["authorization", "x-api-key"];

/** A browser adds these by itself, so a token in one was not sent on purpose. */
const AMBIENT_HEADERS = ["cookie", "origin", "referer"];

export interface FoundToken {
  token: string;
  /** The header that carried it, in lower case. */
  header: string;
}

/** Which header is the entry's own is not known until the token has been checked. See `isAcceptedHeader`. */
export function findToken(headers: Headers): FoundToken | undefined {
  const others = [...headers.keys()].filter((name) => !AMBIENT_HEADERS.includes(name));
  for (const header of [...USUAL_HEADERS, ...others]) {
    const token = tokenIn(headers.get(header) ?? "");
    if (token) return { token, header };
  }
  return undefined;
}

export function isAcceptedHeader(header: string, entrysOwn: string | undefined): boolean {
  return USUAL_HEADERS.includes(header) || header === entrysOwn?.toLowerCase();
}

/** Takes a token that stands alone, after any prefix, or as either half of Basic authentication. */
function tokenIn(value: string): string | undefined {
  const encoded = /^Basic +(\S+)$/i.exec(value)?.[1];
  const basic = encoded ? decodeBasic(encoded) : undefined;
  const candidates = basic ? [basic.password, basic.username] : (value.match(/cvt_\w+/g) ?? []);
  return candidates.find((text) => bearerKindOf(text) !== undefined);
}
