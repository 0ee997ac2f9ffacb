// The stand-in key is what the command holds in place of a secret. It is good only in this run. This file
// finds it wherever a client has put it, and takes it out of the request.

import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { unescape as percentDecode } from "node:querystring";
import { SECRET_PLACEHOLDER } from "../../../protocol/broker/settings.ts";
import type { Broker } from "../../../protocol/wire/entries.ts";
import { STAND_IN_PREFIX } from "../outer-run.ts";

export function newStandInKey(): string {
  return STAND_IN_PREFIX + randomBytes(24).toString("hex");
}

/** Compares in constant time. Hashing first makes the lengths equal. */
export function isSame(given: string, expected: string): boolean {
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return timingSafeEqual(digest(given), digest(expected));
}

/** Whether a request has the key anywhere that a client may put it. `form` is its body, if that is a small form. */
export function holdsKey(
  { url = "", headersDistinct }: IncomingMessage,
  form: string,
  key: string,
  broker: Broker,
): boolean {
  const values = Object.values(headersDistinct).flatMap((list) => list ?? []);
  // The key is looked for as it stands, since the caller has already shown the proxy's password.
  return url.includes(key) || form.includes(key) || values.some((value) => headerHoldsKey(value, key, broker));
}

/** Whether a header's value is the key: bare, after a scheme or the entry's prefix, or as either half of Basic. */
export function headerHoldsKey(value: string, key: string, { prefix = "" }: Broker): boolean {
  const candidates = [value, value.replace(/^\S+ +/, "")];
  if (value.startsWith(prefix)) candidates.push(value.slice(prefix.length));

  const basic = /^basic +(\S+)$/i.exec(value)?.[1];
  if (basic) candidates.push(...Buffer.from(basic, "base64").toString().split(":"));
  return candidates.some((candidate) => isSame(candidate, key));
}

/** Splits a query or a form into the parameters whose value is the key, and the rest. Each stays as it was written. */
export function takeKeyFromParameters(text: string, key: string): { taken: string[]; rest: string } {
  const taken: string[] = [];
  const kept: string[] = [];
  for (const parameter of text.split("&")) {
    const value = percentDecode(parameter.slice(parameter.indexOf("=") + 1));
    // The length of a key is no secret, and a form may have thousands of parameters.
    if (value.length === key.length && isSame(value, key)) taken.push(parameter);
    else kept.push(parameter);
  }
  return { taken, rest: kept.join("&") };
}

/**
 * Returns the start of `path` that holds the key, or "" if there is none. Where `base_url` ends in `/v1/bot{secret}`,
 * that is `/v1/botKEY` or `/botKEY`, since clients differ in how much of the path they add themselves.
 */
export function keyInPath(path: string, key: string, broker: Broker): string {
  if (broker.auth !== "path") return "";
  const [, , , ...template] = broker.base_url.replace(/\/$/, "").split("/");
  const secretAt = template.findIndex((segment) => segment.includes(SECRET_PLACEHOLDER));

  for (let from = 0; from <= secretAt; from++) {
    const expected = ["", ...template.slice(from)];
    const given = path.split("/", expected.length).join("/");
    if (isSame(given, expected.join("/").replaceAll(SECRET_PLACEHOLDER, key))) return given;
  }
  return "";
}
