import type { Client } from "../client/client.ts";
import { LIMITS } from "../protocol/limits.ts";
import { parseReference } from "../protocol/references.ts";
import { CliError } from "./framework/errors.ts";

/** `where` names the place, since text that is no reference may be a secret. */
export function checkReference(text: string, where: string): string {
  if (parseReference(text)) return text;
  throw new CliError("usage", `${where} is not cvt://ENTRY/FIELD.`, "In a name, write / as %2F and % as %25.");
}

/** One request for as many as the vault takes at once, and none if there are none. */
export async function resolveAll(client: () => Client, references: readonly string[]): Promise<Map<string, string>> {
  const distinct = [...new Set(references)];
  const values: [string, string][] = [];
  for (let start = 0; start < distinct.length; start += LIMITS.resolveRefs) {
    values.push(...Object.entries(await client().resolve(distinct.slice(start, start + LIMITS.resolveRefs))));
  }
  return new Map(values);
}
