// Imports a .env file as one entry, and writes the copy of it that has references in place of values.
import { toUtf8 } from "../protocol/bytes.ts";
import { LIMITS } from "../protocol/limits.ts";
import { formatReference, REFERENCE_SCHEME } from "../protocol/references.ts";
import { parseDotenv, variablesOf } from "./dotenv.ts";
import type { ImportedField, Parsed } from "./item.ts";
import { UnreadableFile } from "./text.ts";

export const ENV_FORMAT = ".env";

/** Every field is readable, a private key too, because `run` has to be able to fetch it. */
export function readEnv(text: string, name: string): Parsed {
  const dotenv = parseDotenv(text);
  const warnings = [...dotenv.warnings];
  const fields: ImportedField[] = [];
  for (const [variable, value] of variablesOf(dotenv)) {
    if (value.startsWith(REFERENCE_SCHEME)) warnings.push(`${variable}: is already a reference, and was left out.`);
    else fields.push({ name: fieldFor(variable), kind: "plain", value });
  }
  requireFitsOneEntry(fields);
  return { format: ENV_FORMAT, entries: fields.length > 0 ? [{ name, fields }] : [], warnings };
}

/** Comments are left out, because one is often an old secret. A value that is already a reference stays as it is. */
export function envFileWithReferences(text: string, entry: number | string): string {
  let file = "";
  for (const [variable, value] of variablesOf(parseDotenv(text))) {
    const isReference = value.startsWith(REFERENCE_SCHEME);
    const reference = isReference ? JSON.stringify(value) : formatReference({ entry, field: fieldFor(variable) });
    file += `${variable}=${reference}\n`;
  }
  return file;
}

/** The vault treats these two field names specially, so a variable cannot take them. */
function fieldFor(variable: string): string {
  return variable === "totp" || variable === "__proto__" ? `${variable} variable` : variable;
}

function requireFitsOneEntry(fields: readonly ImportedField[]): void {
  const { fieldsPerEntry, valueBytes, entryBytes } = LIMITS;
  const sizes = fields.map((field) => toUtf8(field.name + field.value).length);
  const total = sizes.reduce((sum, size) => sum + size, 0);
  if (fields.length <= fieldsPerEntry && total <= entryBytes && sizes.every((size) => size <= valueBytes)) return;

  const sizeLimits = `${valueBytes / 1024} KiB each and ${entryBytes / 1024} KiB in all`;
  throw new UnreadableFile(`An entry takes ${fieldsPerEntry} variables, of ${sizeLimits}. Split the file.`);
}
