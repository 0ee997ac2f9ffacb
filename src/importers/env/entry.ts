// Imports a .env file as one entry.
import { toUtf8 } from "../../protocol/bytes.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { type ImportedField, type Parsed, readableFieldName } from "../item.ts";
import { doubtAbout } from "../placeholders.ts";
import { UnreadableFile } from "../text.ts";
import { parseDotenv, variablesOf } from "./dotenv.ts";
import { holdsReference } from "./references.ts";

export const ENV_FORMAT = ".env";

/** Every field is readable, a private key too, because `run` has to be able to fetch it. */
export function readEnv(text: string, name: string): Parsed {
  const dotenv = parseDotenv(text);
  const warnings = [...dotenv.warnings];
  for (const { name: variable, value, line } of dotenv.assignments) {
    const doubt = doubtAbout(value);
    if (doubt) warnings.push(`${variable}, on line ${line}: ${doubt}`);
  }

  const fields: ImportedField[] = [];
  for (const [variable, value] of variablesOf(dotenv)) {
    if (holdsReference(value)) warnings.push(`${variable}: is already a reference, and was left out.`);
    else fields.push({ name: readableFieldName(variable), kind: "plain", value });
  }
  requireFitsOneEntry(fields);
  return { format: ENV_FORMAT, entries: fields.length > 0 ? [{ name, fields }] : [], warnings };
}

function requireFitsOneEntry(fields: readonly ImportedField[]): void {
  const { fieldsPerEntry, valueBytes, entryBytes } = LIMITS;
  const sizes = fields.map((field) => toUtf8(field.name + field.value).length);
  const total = sizes.reduce((sum, size) => sum + size, 0);
  if (fields.length <= fieldsPerEntry && total <= entryBytes && sizes.every((size) => size <= valueBytes)) return;

  const sizeLimits = `${valueBytes / 1024} KiB each and ${entryBytes / 1024} KiB in all`;
  throw new UnreadableFile(`An entry takes ${fieldsPerEntry} variables, of ${sizeLimits}. Split the file.`);
}
