// Decides which parts of an MCP server's configuration are secrets.

import type { McpValue } from "../../importers/developers/mcp.ts";
import { holdsSecret } from "../../importers/env/references.ts";
import { placeholderKind } from "../../importers/placeholders.ts";
import { looksLikeKey } from "../../protocol/plain-settings.ts";
import { isSecretName, wordsOf } from "../../protocol/secret-names.ts";

/** `covault run` needs these itself, before it has filled in any reference. */
const NEEDED_TO_START = /^(PATH|HOME|TMPDIR|(NODE|XDG|COVAULT)_.*|\w+_PROXY)$/i;
/** The coding agent fills these in. */
export const VARIABLE = /\$\{[^}]+\}|\{env:[^}]+\}|(^|\s)\$[A-Z_]\w*$/;
/** A variable of the coding agent's or of a shell's, or a reference. */
const FILLED_IN_LATER = /\$\{[^}]+\}|\{env:[^}]+\}|(?<!\w)\$[A-Z_][A-Z_\d]*\b|cvt(\+\w+)?:\/\/\S*/g;
/** A password in a URL, or the value of an Authorization header. */
const CREDENTIAL = /:\/\/[^\s/@]*:[^\s@]+@|\b(Bearer|Basic) \S{8}/i;
const QUERY_PARAMETER = /[?&]([\w-]+)=[^&]/g;
/** The last word of a name whose value is no secret, however random it looks. */
const IDENTIFIER = /^(ID|REF|PROJECT|ORG|TENANT|ACCOUNT|WORKSPACE|COMMIT|REV|SHA\d*|DIGEST|VERSION|TAG)$/;

/** `name=value`, `name: value`, `"name": "value"` or `--name value`. One of the last three groups is the value. */
const NAMED_VALUE =
  /(?<![\w.-])(?:--([\w-]+) +|([\w.-]+)["']? *[:=] *)(?:(?:Bearer|Basic|Token) +)?(?="((?:[^"\\]|\\.)*)"|'([^']*)'|([^\s"',;&{[](?:(?![,}\]]+(?:[\s"]|$))[^\s"';&])*))/dgi;
/** In each of these, the group is a secret. */
const KNOWN_FORMS = [
  /:\/\/[^\s/@:]*:([^\s@]+)@/dg,
  /\b(?:Bearer|Basic) ([^\s"']{8,})/dgi,
  /^[\w.-]+:([^\s/]+)@\w*\(/dg,
];
const WORD = /[\w+/.~-]+=*/g;

/** Where a secret starts and ends in a text. */
export type Span = [start: number, end: number];

/** Returns the secrets in a value, in order. `previous` is the argument before it. */
export function secretSpans(found: McpValue, previous = ""): Span[] {
  const { place, name, value } = found;
  if (value === "" || placeholderKind(value) || isCount(name, value)) return [];
  if (/^-l?c$/.test(previous) && /^[A-Z_\d]+$/.test(name)) {
    // This is a shell's command line that starts with NAME=, and not one variable.
    const prefix = `${name}=`;
    return spansInside(prefix + value).flatMap(([start, end]): Span[] =>
      start < prefix.length ? [] : [[start - prefix.length, end - prefix.length]],
    );
  }
  const isComplete = !VARIABLE.test(value) && !value.includes("cvt://");
  if (isComplete && isSecretAsAWhole(found, previous)) return [[0, value.length]];
  if (isComplete && place !== "argument") return [];
  return isIdentifier(name) ? [] : spansInside(value);
}

/** A variable is a secret unless it is clearly a setting. Most arguments and headers are not, so they need a sign. */
function isSecretAsAWhole({ place, name, value }: McpValue, previous: string): boolean {
  if (place === "env") return namesSecret(value) || (holdsSecret({ name, value }) && !NEEDED_TO_START.test(name));
  if (isSecretName(name)) return couldBeSecret(value);
  // JSON, a header or a command line has plain parts, which stay.
  if (place === "argument" && /[\s"']/.test(value)) return false;
  if (namesSecret(value) || isAfterShortFlag(value, previous)) return true;

  const isWordOrUrl = /^[\w+=.-]+$/.test(value) || value.includes("://");
  return isWordOrUrl && !isIdentifier(name) && hasKeyInside(value);
}

/** `-p` may take a port or a package too, and `-u` a user alone, so the value has to look the part. */
function isAfterShortFlag(value: string, previous: string): boolean {
  if (/^(-u|--user)$/.test(previous)) return /^[^:/]+:(?!\d+$|\/\/)./.test(value) && !/^(\w+):\1$/.test(value);
  return /^-[pPk]$/.test(previous) && /[a-z]/i.test(value) && /\d/.test(value) && !/[/@:]/.test(value);
}

function couldBeSecret(value: string): boolean {
  const isPath = /^(\.{0,2}|~)\//.test(value);
  return value !== "" && !isPath && !/^(true|false|none|null|--.*)$/i.test(value) && !placeholderKind(value);
}

/** As in `--max-tokens 4096`. */
function isCount(name: string, value: string): boolean {
  return /^\d+$/.test(value) && wordsOf(name).some((word) => /^(MAX|MIN|NUM)$/.test(word));
}

function isIdentifier(name: string): boolean {
  return IDENTIFIER.test(wordsOf(name).at(-1) ?? "");
}

function namesSecret(text: string): boolean {
  return CREDENTIAL.test(text) || [...text.matchAll(QUERY_PARAMETER)].some(([, name = ""]) => isSecretName(name));
}

export function hasKeyInside(text: string): boolean {
  return namesSecret(text) || text.split(/[^\w+=-]/).some(looksLikeKey);
}

/** Of two findings that overlap, the surer one counts: first a name, then a known form, and last a random look. */
export function spansInside(text: string): Span[] {
  const decided: Span[] = [...text.matchAll(FILLED_IN_LATER)].map(({ 0: { length }, index }) => [
    index,
    index + length,
  ]);
  const secrets: Span[] = [];
  function decide(span: Span | undefined, isSecret: boolean): void {
    if (!span || decided.some(([start, end]) => start < span[1] && span[0] < end)) return;
    decided.push(span);
    if (isSecret) secrets.push(span);
  }

  for (const { 1: flag, 2: key, indices } of text.matchAll(NAMED_VALUE)) {
    const name = flag ?? key ?? "";
    const span = indices?.[3] ?? indices?.[4] ?? indices?.[5];
    const value = span ? text.slice(...span) : "";
    if (isSecretName(name) && couldBeSecret(value) && !isCount(name, value)) decide(span, true);
    else if (isIdentifier(name) && /^[\w.-]+$/.test(value)) decide(span, false);
  }
  for (const form of KNOWN_FORMS) {
    for (const { indices } of text.matchAll(form)) decide(indices?.[1], true);
  }
  for (const { 0: word, index } of text.matchAll(WORD)) {
    if (isKey(word)) decide([index, index + word.length], true);
  }
  return secrets.sort(([a], [b]) => a - b);
}

/** A word with a slash is a path, unless it is base64 or the rest of a URL. */
function isKey(word: string): boolean {
  if (word.startsWith("//") || !word.includes("/")) return word.split(/[/.]/).some(looksLikeKey);
  return /^[A-Za-z\d+][A-Za-z\d+/]{29,}=*$/.test(word) && /[A-Z]/.test(word) && looksLikeKey(word);
}
