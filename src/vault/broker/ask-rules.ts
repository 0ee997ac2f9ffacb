// Decides which of a broker's `ask` rules a call matches. In doubt, a rule matches. So its `paths` are compared with the
// path in any way that a server might read it, and its `except_paths` only with the path exactly as it was sent.

import type { AskRule } from "../../protocol/wire/entries.ts";
import { type GraphqlRequest, mutationsIn } from "./graphql.ts";
import { decodeFully } from "./target.ts";

const ANY_SEGMENT = "*";
/** A segment that every server reads as itself. */
const PLAIN_SEGMENT = /^[\w.~@-]+$/;
/** A form or JSON field by which Rails, Laravel and others let a POST stand for another method. */
const METHOD_OVERRIDE = /(^|[&;"]|name=)[ +]*[_.]method\b/i;

export interface RuleMatch {
  rules: AskRule[];
  /** The GraphQL mutations that the call runs, if a rule looked for them and they could be read. */
  mutations?: string[];
}

/** Whether the body has to be read before `matchRules` can decide. If not, no rule matches. */
export function mayMatch(rules: readonly AskRule[], method: string, path: string): boolean {
  return rules.some((rule) => matchesMethod(rule, method) && matchesPath(rule, path));
}

/** `request.body` may be empty if `mayMatch` is false, and the body is too large to read. */
export function matchRules(rules: readonly AskRule[], path: string, request: GraphqlRequest): RuleMatch {
  const onPath = rules.filter((rule) => matchesPath(rule, path));
  const mayBeAnyMethod = onPath.length > 0 && overridesMethod(request);
  const candidates = onPath.filter((rule) => mayBeAnyMethod || matchesMethod(rule, request.method));
  if (!candidates.some(({ graphql }) => graphql)) return { rules: candidates };

  const mutations = mutationsIn(request);
  const matchesGraphql = ({ graphql, except_mutations = [] }: AskRule): boolean =>
    !graphql || !mutations || mutations.some((name) => !except_mutations.includes(name));
  return { rules: candidates.filter(matchesGraphql), mutations };
}

/** Servers answer a HEAD by running the GET. */
function matchesMethod({ methods }: AskRule, method: string): boolean {
  return !methods || methods.some((named) => named === method || (named === "GET" && method === "HEAD"));
}

function overridesMethod({ method, body }: GraphqlRequest): boolean {
  return method === "POST" && METHOD_OVERRIDE.test(decodeFully(new TextDecoder().decode(body)));
}

function matchesPath({ paths = ["/"], except_paths = [] }: AskRule, path: string): boolean {
  return (
    paths.some((prefix) => mayBeUnder(path, prefix)) && !except_paths.some((prefix) => isSurelyUnder(path, prefix))
  );
}

function isSurelyUnder(path: string, prefix: string): boolean {
  const [, ...segments] = path.split("/");
  const wanted = prefix.split("/").filter((segment) => segment !== "");
  return wanted.every((segment, i) =>
    segment === ANY_SEGMENT ? PLAIN_SEGMENT.test(segments[i] ?? "") : segment === segments[i],
  );
}

/** A server may or may not read `%2F` as a slash, and may take `merge.json` for `merge`. */
function mayBeUnder(path: string, prefix: string): boolean {
  return [/\//, /\/|%2f/i].some((slash) => {
    const segments = looseSegments(path, slash);
    return looseSegments(prefix, slash).every((wanted, i) => {
      const segment = segments[i];
      return segment !== undefined && (wanted === ANY_SEGMENT || `${segment}.`.startsWith(`${wanted}.`));
    });
  });
}

/** The segments without their encoding, letter case, `;parameters`, or the spaces and dots that some servers trim. */
function looseSegments(path: string, slash: RegExp): string[] {
  const segments = path.split(slash).map((segment) => {
    const bytes = Uint8Array.from(decodeFully(encodeNonAscii(segment)), (char) => char.charCodeAt(0));
    const [beforeParameters = ""] = new TextDecoder().decode(bytes).normalize("NFKC").split(/[;?#]/);
    const trimmed = beforeParameters.replace(/^[\s+]+|[\s+.]+$/g, "");
    // Going through capitals also folds letters such as the dotless i.
    return trimmed.toUpperCase().toLowerCase();
  });
  return segments.filter((segment) => segment !== "");
}

function encodeNonAscii(text: string): string {
  return text.replace(/[^\0-\x7f\p{Surrogate}]+/gu, encodeURIComponent);
}
