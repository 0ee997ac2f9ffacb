// A .env file as one entry, and its twin with references in place of values.
import { toUtf8 } from "../protocol/bytes.ts";
import { LIMITS } from "../protocol/limits.ts";
import { formatReference, REFERENCE_SCHEME } from "../protocol/references.ts";
import { parseDotenv, variablesOf } from "./dotenv.ts";
import type { Parsed } from "./item.ts";
import { UnreadableFile } from "./text.ts";

export const ENV_FORMAT = ".env";

/** The vault gives these two names a meaning of their own. */
function fieldFor(variable: string): string {
  return variable === "totp" || variable === "__proto__" ? `${variable} variable` : variable;
}

/** Every field is readable, a private key too: `run` has to be able to fetch it. */
export function readEnv(text: string, name: string): Parsed {
  const dotenv = parseDotenv(text);
  const variables = [...variablesOf(dotenv)];
  const references = variables.filter(([, value]) => value.startsWith(REFERENCE_SCHEME));
  const fields = variables
    .filter((one) => !references.includes(one))
    .map(([variable, value]) => ({ name: fieldFor(variable), kind: "plain" as const, value }));
  const sizes = fields.map((field) => toUtf8(field.name + field.value).length);
  if (
    fields.length > LIMITS.fieldsPerEntry ||
    sizes.some((size) => size > LIMITS.valueBytes) ||
    sizes.reduce((sum, size) => sum + size, 0) > LIMITS.entryBytes
  ) {
    throw new UnreadableFile(
      `An entry takes ${LIMITS.fieldsPerEntry} variables, of ${LIMITS.valueBytes / 1024} KiB each and ${LIMITS.entryBytes / 1024} KiB in all. Split the file.`,
    );
  }
  const warnings = [
    ...dotenv.warnings,
    ...references.map(([variable]) => `${variable}: is already a reference, and was left out.`),
  ];
  return { format: ENV_FORMAT, entries: fields.length > 0 ? [{ name, fields }] : [], warnings };
}

/** Remarks are left out: one is often an old secret. */
export function envFileWithReferences(text: string, entry: number | string): string {
  const lines = [...variablesOf(parseDotenv(text))].map(([variable, value]) =>
    value.startsWith(REFERENCE_SCHEME)
      ? `${variable}=${JSON.stringify(value)}\n`
      : `${variable}=${formatReference({ entry, field: fieldFor(variable) })}\n`,
  );
  return lines.join("");
}
