// Works out the methods that a service may take a call for. Rails, Laravel and others let a parameter such as `_method`
// override the real one. The broker's `methods`, its ask rules and the audit log all use this one answer.

import { decodeFully } from "../../protocol/broker/path-patterns.ts";
import { METHODS } from "../../protocol/broker/settings.ts";
import { fromAnyBytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import {
  type BodyKind,
  bodyParameters,
  type CallContent,
  formParameters,
  isPlainText,
  kindsOf,
  type Parameter,
} from "./parameters.ts";

/** PHP reads a dot in a name as an underscore. Salesforce has `_HttpMethod`, and Google takes headers in the query. */
const OVERRIDE_NAME = /^([_.](http)?method|x[_-](http[_-])?method([_-]override)?|\$http(method|headers))$/i;
/** What an override may stand for if its value cannot be read. */
const ANY_METHOD = ["GET", "PUT", "PATCH", "DELETE"];

interface Sign {
  /** What may be put inside the sign, any number of times, with no effect. */
  padding?: RegExp;
  isIn(text: string): boolean;
}

/** What an override looks like in a body that cannot be parsed. Text inside a value can look the same. */
const SIGNS: Record<BodyKind, Sign> = {
  form: { isIn: (text) => /(?<![a-z\d])[_.](http)?method[=[\]\0]/i.test(decodeFully(text)) },
  json: { isIn: (text) => /(?<!\\)"_(http)?method"/i.test(decodeFully(text.replaceAll("\\u00", "%"))) },
  multipart: {
    padding: /[\s"'[\]\\]+/g,
    isIn: (text) => /(name[*\d]*=(utf-8)?|content-id:)[_.](http)?method/i.test(decodeFully(text)),
  },
};
/** This is longer than any sign, with each of its characters escaped. */
const CARRIED_CHARS = 200;

/** The call's own method comes first. For a body that streams, `body` is empty and `overrideWatcher` sees to the rest. */
export function possibleMethods(content: CallContent): string[] {
  const inQuery = overridesAmong(formParameters(content.search.slice(1)));
  return [...new Set([content.method, ...inQuery, ...overridesInBody(content)])];
}

function overridesInBody({ method, headers, body }: CallContent): string[] {
  if (method !== "POST" || kindsOf(headers).length === 0) return [];
  if (!isPlainText(headers)) return ANY_METHOD;
  // Most bodies have no sign of an override, and are not parsed at all.
  if (!signFinder(headers)(fromAnyBytes(body))) return [];
  const parameters = bodyParameters(headers, body);
  return parameters ? overridesAmong(parameters) : ANY_METHOD;
}

function overridesAmong(parameters: readonly Parameter[]): string[] {
  const overrides = parameters.filter(({ name }) => OVERRIDE_NAME.test(decodeFully(name)));
  return overrides.flatMap(({ value, isUnclear }) => {
    const named = METHODS.find((known) => known === value?.toUpperCase());
    return named && !isUnclear ? named : ANY_METHOD;
  });
}

/** Returns a function to call with each piece of a body that streams. It throws before an override has passed whole. */
export function overrideWatcher({
  method,
  headers,
}: Pick<CallContent, "method" | "headers">): (piece: Uint8Array) => void {
  const hasSign = signFinder(headers);
  const isWatched = method === "POST" && kindsOf(headers).length > 0;
  return (piece) => {
    if (!isWatched || !hasSign(fromAnyBytes(piece))) return;
    const message = "This body seems to have a _method field, and is too long to check first. Use the real method.";
    throw new VaultError("forbidden", message, { reason: "method_not_allowed" });
  };
}

/** The function that this returns remembers the end of each piece, so it finds a sign that lies across two. */
function signFinder(headers: Headers): (piece: string) => boolean {
  const searches = kindsOf(headers).map((kind) => ({ ...SIGNS[kind], carried: "" }));
  return (piece) =>
    searches.some((search) => {
      const text = search.carried + (search.padding ? piece.replace(search.padding, "") : piece);
      // The letter keeps the end of a word that was cut, such as payment_method, from passing for a name.
      search.carried = text.length > CARRIED_CHARS ? `x${text.slice(-CARRIED_CHARS)}` : text;
      return search.isIn(text);
    });
}
