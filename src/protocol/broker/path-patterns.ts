// The paths of an ask rule, and which calls they name. In doubt, a rule matches. So its `paths` are compared with a call's
// path in any way that a server might read it, and its exceptions only with the path exactly as it was sent.
//
// A pattern is read as its writer would mean it. `*`, `{id}` and `:id` stand for any text within a segment, and `**` for
// any segments. It may begin by repeating the path of the base URL.

const ANY_SEGMENTS = "**";
/** A deeper path is not compared, which would be slow. It may be under any pattern. */
const MAX_SEGMENTS = 100;
/** In an exception, `*` takes no escapes. This does, for a service that reads `acme%2Fsite` as one name. */
const ANY_ENCODED_SEGMENT = "%*";
const ENCODED_TEXT = /^([\w.~@-]|%[\da-f]{2})+$/i;
/** The ways in which API manuals write a parameter: `{id}`, `{{id}}`, `${id}`, `<id>`, `[id]` and `:id`. */
const PARAMETER = /\$?\{+[\w-]+\}+|<[\w-]+>|\[[a-z_]+\]|^:\w+/gi;
/** These may be parameters too, but not surely enough for an exception: `:user-id`, `$USER_ID` and `%s`. */
const LIKELY_PARAMETER = /^:[\w-]+|\$[A-Z][A-Z_]+|^%[sd]$/g;
/** A service usually takes the same call without this ending, or with another. */
const FORMAT_ENDING = /(?<=.)(\.(json|xml|git)|\(\.:format\))$/i;
/** A list with commas, or a regular expression. Stored rules may have these, and a new one is refused. */
export const FOREIGN_SYNTAX = /[\\^|]|\.[*+]|\]\+|\{[^}]*,|\$$|,(\/|$)/;
/** What is left of such syntax in a segment. The segment then stands for any. */
const UNREADABLE = /[\\^|[\]{}<>]/;
/** A manual often leaves these out at the start of its paths. */
const API_ROOT = /^(api|rest|v?\d[\w.-]*)$/;
/** Text that every server reads as itself. */
const PLAIN_TEXT = /^[\w.~@-]+$/;

/** A call's path in each way that a server might divide it. Each segment is a list of the names that it may stand for. */
export type LoosePath = string[][][];

export function loosePathOf(path: string): LoosePath {
  return looseDivisions(path).flatMap((segments) => {
    const names = segments.map(namesIn);
    const rootLength = segments.slice(0, 3).findIndex((segment) => !API_ROOT.test(segment));
    return Array.from({ length: Math.max(rootLength, 0) + 1 }, (_, skipped) => names.slice(skipped));
  });
}

/** Some services take a list of names in one segment, and many read `007` as 7. */
function namesIn(segment: string): string[] {
  const listed = segment.split(",");
  return [...new Set([segment, ...listed, ...listed.map((name) => name.replace(/^0+(?=\d)/, ""))])];
}

/** Whether the path may be under the pattern. With `orLeadsThere`, it is enough that some longer path would be. */
export function mayBeUnder(path: LoosePath, pattern: string, baseUrl: string, orLeadsThere = false): boolean {
  if (path.some((segments) => segments.length > MAX_SEGMENTS)) return true;
  const [base = []] = looseDivisions(basePathOf(baseUrl));
  const meanings = pattern
    .replace(/[,$]$/, "")
    .split(/,(?=\/)/)
    .flatMap((one) => looseDivisions(one.split("/").map(looseWildcards).join("/")));

  return meanings.some((wanted) => {
    const repeats = base.map((_, from) => base.slice(from)).filter((end) => startsWith(wanted, end));
    // At a further host, the call's own path has to begin with that of the base URL.
    const inFull = base.length > 0 ? [[...base, ...wanted]] : [];
    const forms = [wanted, ...inFull, ...repeats.map((end) => wanted.slice(end.length))];
    return forms.some((form) => path.some((segments) => matchesStart(segments, form, orLeadsThere)));
  });
}

function looseWildcards(segment: string): string {
  if (segment === ANY_ENCODED_SEGMENT) return "*";
  const stem = segment.replace(FORMAT_ENDING, "");
  const globbed = stem
    .replace(LIKELY_PARAMETER, "*")
    .replace(PARAMETER, "*")
    .replace(/\.[*+]/g, "*");
  return UNREADABLE.test(globbed) ? "*" : globbed;
}

function matchesStart(segments: string[][], wanted: readonly string[], orLeadsThere: boolean): boolean {
  // These are the places in the path that the pattern can have reached so far, in order.
  let places = [0];
  for (const pattern of wanted) {
    const [first] = places;
    if (first === undefined) return false;
    if (orLeadsThere && places.includes(segments.length)) return true;
    const mayBeNamed = nameTest(pattern);
    places =
      pattern === ANY_SEGMENTS
        ? Array.from({ length: segments.length - first + 1 }, (_, i) => first + i)
        : places.filter((at) => segments[at]?.some(mayBeNamed)).map((at) => at + 1);
  }
  return places.length > 0;
}

/** `prod` also names `prod.json`, `prod:reset` and `prod(7)`. */
function nameTest(pattern: string): (name: string) => boolean {
  const tests = ["", ".*", ":*", "(*"].map((ending) => globTest(pattern + ending));
  return (name) => tests.some((test) => test(name));
}

/**
 * A server may or may not read `%2F` as a slash. Each segment loses its encoding, its letter case, any `;parameters`, and
 * the spaces and dots that some servers trim.
 */
function looseDivisions(path: string): string[][] {
  const slashes = /%2f/i.test(path) ? [/\//, /\/|%2f/i] : [/\//];
  return slashes.map((slash) => path.split(slash).map(looseSegment).filter(Boolean));
}

function looseSegment(segment: string): string {
  const [beforeParameters = ""] = decodeSegment(segment).split(/[;?#]/, 1);
  const trimmed = beforeParameters.replace(/^[\s+]+|(?<![\s+.])[\s+.]+$/g, "");
  // Going through capitals also folds letters such as the dotless i.
  return trimmed.toUpperCase().toLowerCase();
}

function decodeSegment(segment: string): string {
  const encoded = segment.replace(/[^\0-\x7f\p{Surrogate}]+/gu, encodeURIComponent);
  if (!encoded.includes("%")) return encoded;
  const bytes = Uint8Array.from(decodeFully(encoded), (char) => char.charCodeAt(0));
  return new TextDecoder().decode(bytes).normalize("NFKC");
}

/** Whether every server would read the path as under the pattern, or with `isWhole`, as that very route. */
export function isSurelyUnder(path: string, pattern: string, baseUrl: string, isWhole = false): boolean {
  const segments = path.replace(/\/$/, "").split("/").slice(1);
  const base = basePathOf(baseUrl).split("/").filter(Boolean);
  const written = pattern.replace(/\/\*\*$/, "").split("/");
  const wanted = written.filter(Boolean).map((segment) => segment.replace(PARAMETER, "*"));
  const repeatsBase = wanted.length > base.length && startsWith(wanted, base);

  return (repeatsBase ? [wanted, wanted.slice(base.length)] : [wanted]).some((form) => {
    if (isWhole && form.length !== segments.length) return false;
    return form.every((one, i) => one === segments[i] || isSurelyNamed(segments[i] ?? "", one));
  });
}

/** A `*` does not reach past a colon, which begins another action in Google's APIs. */
function isSurelyNamed(segment: string, pattern: string): boolean {
  if (pattern === ANY_ENCODED_SEGMENT) return ENCODED_TEXT.test(segment);
  const [parts, wanted] = [segment.split(":"), pattern.split(":")];
  if (parts.length !== wanted.length) return false;
  return parts.every((part, i) => PLAIN_TEXT.test(part) && matchesGlob(part, wanted[i] ?? ""));
}

function basePathOf(baseUrl: string): string {
  return baseUrl.replace(/^\w+:\/\/[^/]*/, "");
}

function startsWith(segments: readonly string[], start: readonly string[]): boolean {
  return start.every((segment, i) => segment === segments[i]);
}

/** `*` stands for any text. */
export function matchesGlob(text: string, pattern: string): boolean {
  return globTest(pattern)(text);
}

function globTest(pattern: string): (text: string) => boolean {
  const [first = "", ...middle] = pattern.split("*");
  const last = middle.pop();
  if (last === undefined) return (text) => text === pattern;
  return (text) => {
    if (!text.startsWith(first)) return false;
    let position = first.length;
    for (const part of middle) {
      const found = text.indexOf(part, position);
      if (found < 0) return false;
      position = found + part.length;
    }
    return text.slice(position).endsWith(last);
  };
}

const PERCENT = 0x25;
/** A function takes only so many arguments. */
const CODES_AT_ONCE = 8192;

/**
 * Decodes as a server would that does so more than once, so `%2e` and `%252e` are both a dot. Each byte becomes one
 * character. This is a loop, because `replace` with a callback takes many times as long over a body full of escapes.
 */
export function decodeFully(text: string): string {
  if (!text.includes("%")) return text;
  let decoded = "";
  let codes: number[] = [];
  for (let at = 0; at < text.length; at++) {
    let code = text.charCodeAt(at);
    while (code === PERCENT) {
      const byte = hexDigitAt(text, at + 1) * 16 + hexDigitAt(text, at + 2);
      if (Number.isNaN(byte)) break;
      code = byte;
      at += 2;
    }
    if (codes.push(code) < CODES_AT_ONCE) continue;
    decoded += String.fromCharCode(...codes);
    codes = [];
  }
  return decoded + String.fromCharCode(...codes);
}

/** Returns NaN for any other character. */
function hexDigitAt(text: string, at: number): number {
  const code = text.charCodeAt(at);
  if (code >= 0x30 && code <= 0x39) return code - 0x30;
  const lowerCase = code | 0x20;
  return lowerCase >= 0x61 && lowerCase <= 0x66 ? lowerCase - 0x61 + 10 : Number.NaN;
}
