// Reads the parameters that a call sets, in its query and in a body that is a form, JSON or multipart.

import { fromAnyBytes } from "../../protocol/bytes.ts";
import { readJson } from "./json-body.ts";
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
/** A form or a JSON object with more is not read, which would be slow. PHP and Express stop here too. */
const MAX_FIELDS = 1000;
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

/** Whether one of the call's parameters may have a line such as `/merge`, which GitLab runs as a command. */
export function mayHaveSlashCommand({ search, headers, body }: CallContent, parameters: readonly Parameter[]): boolean {
  // A server that does not divide a form at semicolons reads longer values than `parametersOf` does.
  const forms = kindsOf(headers).includes("form") ? [search, fromAnyBytes(body)] : [search];
  const undivided = forms.filter((form) => form.includes(";")).flatMap((form) => [...fieldsOf(form).values()]);
  const texts = [...parameters.map(({ value = "" }) => value), ...undivided];
  // GitLab drops carriage returns before it looks for commands.
  return texts.some((text) => SLASH_COMMAND.test(text.replace(/[\r\0]/g, "")));
}

export function bodyParameters(headers: Headers, body: Uint8Array): Parameter[] | undefined {
  const kinds = kindsOf(headers);
  if (!isPlainText(headers) || kinds.length === 0) return undefined;
  if (kinds.includes("multipart")) return kinds.length === 1 ? multipartParameters(headers, body) : undefined;

  const text = fromAnyBytes(body);
  if (!kinds.includes("form")) return jsonParameters(text);

  if (text.split(/[&;]/, MAX_FIELDS + 1).length > MAX_FIELDS) return undefined;
  const inJson = /^\s*\{/.test(text) ? jsonParameters(text) : [];
  return inJson && [...formParameters(text), ...inJson];
}

/** Some servers also divide a form at semicolons, and drop the spaces and brackets before a name. */
export function formParameters(text: string): Parameter[] {
  return [...fieldsOf(text.replaceAll(";", "&"))].map(([name, value]) => parameterOf(name, value));
}

/** Node's parser takes many times as long over a plus as over the space that it stands for. */
function fieldsOf(form: string): URLSearchParams {
  return new URLSearchParams(form.split("+").join(" "));
}

function parameterOf(written: string, value: string): Parameter {
  const [name = ""] = written.replace(/^[\s[\]]+/, "").split(/[[\]\0]/, 1);
  return { name, value, isUnclear: name !== written };
}

function jsonParameters(text: string): Parameter[] | undefined {
  const json = readJson(text, MAX_FIELDS);
  if (!json || Array.isArray(json)) return undefined;
  return Object.entries(json).map(([name, value]) => (typeof value === "string" ? { name, value } : { name }));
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
