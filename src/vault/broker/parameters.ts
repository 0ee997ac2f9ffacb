// Reads the parameters that a call sets, in its query and in a body that is a form, JSON or multipart.

import { fromAnyBytes } from "../../protocol/bytes.ts";
import { partsOf } from "./multipart.ts";

/** All of a call but its path. */
export interface CallContent {
  method: string;
  search: string;
  headers: Headers;
  body: Uint8Array;
}

export interface Parameter {
  /** The outermost name, so `card` for `card[number]`. */
  name: string;
  /** A member of JSON has one only if it is a string. */
  value?: string;
  /** Its name was written with brackets or the like, so servers differ on whose value this is. */
  isUnclear?: boolean;
}

export type BodyKind = "form" | "json" | "multipart";

/** The character sets in which a name has the bytes that it has in ASCII. */
const USUAL_CHARSET = /charset="?(utf-?8|us-ascii|iso-8859-1|windows-1252)"?/g;
/** A form with more is not read, which would be slow. */
const MAX_FORM_FIELDS = 10_000;
const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}:]/g;
const SLASH_COMMAND = /^[ \t]*\/[a-z_]+(\s|$)/im;
const PART_NAME = /^content-disposition: form-data; name="([^"\\%\r\n]*)"(; filename="[^"\\\r\n]*")?$/i;
const OTHER_PART_HEADER = /^content-(type|length): [\w /;=.+-]*$|^content-transfer-encoding: (binary|[78]bit)$/i;

/** The ways in which a service may read a body. One with no type is a form to Rails, and curl labels JSON as a form. */
export function kindsOf(headers: Headers): BodyKind[] {
  const type = headers.get("Content-Type")?.toLowerCase() ?? "";
  const kinds: BodyKind[] = [];
  const mayBeForm = /^(;|$)|x-www-form-urlencoded/.test(type);
  // Rails reads a multipart body that has no boundary as a form.
  if (mayBeForm || (type.includes("multipart/") && !/; ?boundary=[\w"'-]/.test(type))) kinds.push("form");
  if (mayBeForm || /[/+]json/.test(type)) kinds.push("json");
  if (type.includes("multipart/")) kinds.push("multipart");
  return kinds;
}

/** Whether the body's bytes are its text, with no compression and no unusual character set. */
export function isPlainText(headers: Headers): boolean {
  const type = headers.get("Content-Type")?.toLowerCase() ?? "";
  const encoding = headers.get("Content-Encoding")?.toLowerCase() ?? "identity";
  return encoding === "identity" && !type.replace(USUAL_CHARSET, "").includes("charset");
}

/** Returns undefined unless it is sure that the call sets no others. */
export function parametersOf({ search, headers, body }: CallContent): Parameter[] | undefined {
  const inBody = body.length === 0 ? [] : bodyParameters(headers, body);
  return inBody && [...formParameters(search.slice(1)), ...inBody];
}

/** Whether some parameter may have a line such as `/merge`, which GitLab runs as a command. */
export function mayHaveSlashCommand(content: CallContent): boolean {
  const parameters = parametersOf(content);
  if (!parameters) return true;

  // A server that does not divide a form at semicolons reads longer values than `parametersOf` does.
  const { search, headers, body } = content;
  const forms = kindsOf(headers).includes("form") ? [search, fromAnyBytes(body)] : [search];
  const undivided = forms.flatMap((form) => [...new URLSearchParams(form).values()]);
  const texts = [...parameters.map(({ value = "" }) => value), ...undivided];
  // GitLab drops carriage returns before it looks for commands.
  return texts.some((text) => SLASH_COMMAND.test(text.replace(/[\r\0]/g, "")));
}

export function bodyParameters(headers: Headers, body: Uint8Array): Parameter[] | undefined {
  const kinds = kindsOf(headers);
  if (!isPlainText(headers) || kinds.length === 0) return undefined;
  if (kinds.includes("multipart")) return kinds.length === 1 ? multipartParameters(headers, body) : undefined;

  const text = fromAnyBytes(body);
  if (kinds.includes("form") && text.split(/[&;]/, MAX_FORM_FIELDS + 1).length > MAX_FORM_FIELDS) return undefined;
  const inJson = jsonParameters(text);
  return kinds.includes("form") ? [...formParameters(text), ...(inJson ?? [])] : inJson;
}

/** Some servers also divide a form at semicolons, and drop the spaces and brackets before a name. */
export function formParameters(text: string): Parameter[] {
  return [...new URLSearchParams(text.replaceAll(";", "&"))].map(([name, value]) => parameterOf(name, value));
}

function parameterOf(written: string, value: string): Parameter {
  const [name = ""] = written.replace(/^[\s[\]]+/, "").split(/[[\]\0]/, 1);
  return { name, value, isUnclear: name !== written };
}

function jsonParameters(text: string): Parameter[] | undefined {
  try {
    const json: unknown = JSON.parse(text);
    if (typeof json !== "object" || json === null || Array.isArray(json)) return undefined;
    const members = Object.entries(json);
    if (members.length !== outermostKeyCount(text)) return undefined;
    return members.map(([name, value]) => (typeof value === "string" ? { name, value } : { name }));
  } catch {
    return undefined;
  }
}

/** It counts a repeated key twice. Of two keys with one name, some servers take the first and others the last. */
export function outermostKeyCount(json: string): number {
  let depth = 0;
  let count = 0;
  for (const [token] of json.matchAll(JSON_TOKEN)) {
    if (token === "{") depth++;
    if (token === "}") depth--;
    if (token === ":" && depth === 1) count++;
  }
  return count;
}

function multipartParameters(headers: Headers, body: Uint8Array): Parameter[] | undefined {
  const parts = partsOf(headers, body);
  if (!parts) return undefined;

  const parameters: Parameter[] = [];
  for (const part of parts) {
    const headEnd = part.indexOf("\r\n\r\n");
    const lines = part.slice(0, headEnd).split("\r\n");
    const [disposition = "", ...unknown] = lines.filter((line) => !OTHER_PART_HEADER.test(line));
    const name = PART_NAME.exec(disposition)?.[1];
    if (headEnd < 0 || name === undefined || unknown.length > 0) return undefined;
    parameters.push(parameterOf(name, part.slice(headEnd + 4)));
  }
  return parameters;
}
