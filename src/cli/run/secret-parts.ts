// Finds the secrets inside a value. A program that parses a connection URL or a JSON credential may print one part of
// it, which looks nothing like the whole. Hosts, user names and the like are left out, since they are all over logs.

import { unescape as percentDecode } from "node:querystring";
import { isSecretName } from "../../protocol/secret-names.ts";

/** What comes between `://` and the last `@` of a URL's authority. */
const USER_INFO = /:\/\/([^\s/?#]*)@/g;
/** A password that has `/`, `?` or `#` in it unescaped, which some drivers accept. A number there is a port. */
const UNESCAPED_PASSWORD = /:\/\/[^\s:/?#@[]*:(?!\d+[/?#])([^\s@]+)@/g;
/** Go's MySQL driver takes `user:password@tcp(host)/database`, with no scheme. */
const DSN_PASSWORD = /^[^\s:/]*:(.+)@(?:\w+\([^()]*\))?\//g;
/** With no password, a user name this long is a token, as in `https://TOKEN@github.com`. */
const MIN_TOKEN_CHARS = 20;

/** `name=value` in a query or a connection string. The value may be in quotes or braces. */
const PARAMETER = /(?<![\w.-])([\w.-]+) *= *(?=(?:"([^"]*)"|'([^']*)'|\{([^}]*)\}|([^\s&;]+)))/g;
/** In a connection string with `;` between its parameters, a value may also have spaces and `&` in it. */
const PARAMETER_TO_SEMICOLON = /(?:^|;) *([\w .-]+)=([^;]+)/g;

/** The private members of a JSON Web Key. */
const JWK_SECRETS = ["d", "p", "q", "dp", "dq", "qi", "k"];

/** Returns the value and each secret part of it, both as written and as a program would parse it. */
export function withSecretParts(value: string): string[] {
  return [value, ...partsOf(value)];
}

function partsOf(text: string): string[] {
  const json = parseJson(text);
  if (json) return secretMembers(json, false);
  const parts = [...urlPasswords(text), ...secretParameters(text)];
  return parts.flatMap((part) => [part, percentDecode(part), percentDecode(part.replaceAll("+", " "))]);
}

function urlPasswords(text: string): string[] {
  const pattern = text.includes("://") ? UNESCAPED_PASSWORD : DSN_PASSWORD;
  const passwords = [...text.matchAll(pattern)].map(([, password = ""]) => password);
  for (const [, userInfo = ""] of text.matchAll(USER_INFO)) {
    const [user = "", ...rest] = userInfo.split(":");
    const password = rest.join(":");
    const userIsToken = password === "" || password === "x-oauth-basic";
    if (password) passwords.push(password);
    if (userIsToken && user.length >= MIN_TOKEN_CHARS) passwords.push(user);
  }
  return passwords;
}

function secretParameters(text: string): string[] {
  const matches = [...text.matchAll(PARAMETER), ...text.matchAll(PARAMETER_TO_SEMICOLON)];
  return matches.flatMap(([, name = "", ...forms]) => (isSecretName(name) ? forms.filter(Boolean) : []));
}

/** `isSecret` says whether the member that holds `json` has the name of a secret. */
function secretMembers(json: unknown, isSecret: boolean): string[] {
  if (typeof json === "string") return isSecret ? withSecretParts(json) : partsOf(json);
  if (typeof json === "number") return isSecret ? [String(json)] : [];
  if (Array.isArray(json)) return json.flatMap((item) => secretMembers(item, isSecret));
  if (typeof json !== "object" || json === null) return [];

  const isJwk = "kty" in json;
  return Object.entries(json).flatMap(([name, member]) => {
    const holdsSecret = isSecretName(name) || (isJwk && JWK_SECRETS.includes(name));
    return secretMembers(member, holdsSecret);
  });
}

function parseJson(text: string): object | undefined {
  try {
    const json: unknown = JSON.parse(text.trim());
    return typeof json === "object" && json !== null ? json : undefined;
  } catch {
    return undefined;
  }
}
