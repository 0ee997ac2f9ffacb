// Works out the text of an env file once its secrets are in the vault.
import { dirname, join } from "node:path";
import { type Assignment, parseDotenv } from "../../importers/env/dotenv.ts";
import { envFileWithReferences } from "../../importers/env/references.ts";
import { isPublicName } from "../../protocol/plain-settings.ts";
import { expandsDollars } from "../project/loaders.ts";
import type { EnvMove, Leaving } from "./env-files.ts";
import { brokerReference, referenceFor } from "./env-secret.ts";
import type { Removal } from "./layout.ts";
import type { Place, Secret } from "./plan.ts";
import { spell, spellingOf } from "./spelling.ts";

/** Has no secret that could not be stored. Such a one stays in its file. */
export type Places = ReadonlyMap<Secret, Place>;

/** Returns undefined if the assignment is to stay. */
export function referenceOf({ assignment, secret }: Leaving, places: Places): string | undefined {
  if (!secret) return assignment.value;
  const place = places.get(secret);
  return place && referenceFor(secret, place);
}

/** For --inline: each secret gives way to its reference. */
export function withReferences({ file, leaving }: EnvMove, places: Places): string {
  const byStart = new Map(leaving.map((one) => [one.assignment.start, one]));
  let { text } = envFileWithReferences(file.text, (_name, { start, end }) => {
    const one = byStart.get(start);
    return (one && referenceOf(one, places)) ?? file.text.slice(start, end);
  });
  for (const { assignment, secret, urlVariable } of leaving) {
    const place = secret && places.get(secret);
    if (place && urlVariable) text = withVariable(text, urlVariable, brokerReference(place, "url"), assignment.name);
  }
  return text;
}

/** Sets a variable where the text already has it, or else on a new line after `neighbour`. */
function withVariable(text: string, name: string, value: string, neighbour: string): string {
  const { assignments } = parseDotenv(text);
  const existing = assignments.findLast((other) => other.name === name);
  if (existing) return withValue(text, existing, value);

  const lines = text.split("\n");
  const line = assignments.findLast((other) => other.name === neighbour)?.line ?? lines.length;
  const [lead] = /^\s*(export\s+)?/.exec(lines[line - 1] ?? "") ?? [""];
  return lines.toSpliced(line, 0, `${lead}${name}=${value}`).join("\n");
}

export function withValue(text: string, { start, end }: Assignment, written: string): string {
  const rest = text.slice(end);
  return text.slice(0, start) + written + (rest.startsWith("#") ? " " : "") + rest;
}

/**
 * Takes each secret's line out, but for a remark at its end. `plainValues` has, by reference, the plain settings that an
 * earlier release moved, which come back. The removals are in the order in which they were made.
 */
export function withoutSecrets(
  root: string,
  move: EnvMove,
  places: Places,
  plainValues: ReadonlyMap<string, string>,
): { text: string; removals: Removal[] } {
  const { file, assignments, leaving } = move;
  const expands = expandsDollars(dirname(join(root, file.name)));
  let { text } = envFileWithReferences(file.text, (_name, { start, end }) => file.text.slice(start, end), "");
  // Clearing remarks moves the values, but keeps their order.
  const cleared = new Map(parseDotenv(text).assignments.map((assignment, i) => [assignments[i], assignment]));
  const staying = leaving.filter((one) => !one.isOverridden && !referenceOf(one, places));

  const removals: Removal[] = [];
  for (const one of leaving.toReversed()) {
    const reference = referenceOf(one, places);
    const assignment = cleared.get(one.assignment);
    if (!reference || !assignment || staying.some((other) => other.assignment.name === assignment.name)) continue;
    const plainValue = one.secret ? undefined : plainValues.get(reference);
    const written = plainValue === undefined ? undefined : spell(plainValue, expands);
    if (written !== undefined) {
      text = withValue(text, assignment, written);
      continue;
    }
    // covault.toml may not set such a variable, so a reference whose value cannot be read stays.
    if (isPublicName(assignment.name) && !one.isOverridden) continue;

    const { name, line, start, end } = assignment;
    const lineStart = text.lastIndexOf("\n", start - 1) + 1;
    const [after = ""] = /^[^\S\n]*\n?/.exec(text.slice(end)) ?? [];
    removals.push({
      variable: name,
      line,
      before: text.slice(lineStart, start),
      after,
      height: text.slice(lineStart, end + after.length).split("\n").length - 1,
      spelling: one.secret && spellingOf(text.slice(start, end), one.secret.value, expands),
      overridden: one.isOverridden ? reference : undefined,
    });
    text = text.slice(0, lineStart) + text.slice(end + after.length);
  }
  return { text, removals };
}
