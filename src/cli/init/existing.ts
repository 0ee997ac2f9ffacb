// What the references that a project has already mean for `covault init`: what to ask for, and what not to replace.

import type { Client } from "../../client/client.ts";
import { REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import { resolveAll } from "../arguments.ts";
import { someOf } from "../framework/output.ts";
import { entryAmong, isReadable, unreachedEntries } from "../project/entries.ts";
import { isWithheld } from "../project/loaders.ts";
import { type References, targetOf } from "../project/manifest.ts";
import type { EnvMove } from "./env-files.ts";
import type { Places } from "./env-rewrite.ts";
import { referencesInJson } from "./mcp-files.ts";
import type { Move, Secret } from "./plan.ts";
import type { Project } from "./project.ts";

/** An agent that exists has been refused production already, or has been given it. */
export function entriesToAskFor(
  references: References,
  moves: readonly EnvMove[],
  mcpMoves: readonly Move[],
  reached: readonly EntryMeta[],
  hasAgent: boolean,
): (string | number)[] {
  const inManifest = [...references].map(([path, variables]) => ({ path, values: [...variables.values()] }));
  const inFiles = moves.map(({ file, assignments }) => ({
    path: file.name,
    values: assignments.map(({ value }) => value),
  }));
  const inConfigs = mcpMoves.map(({ file }) => ({ path: file.name, values: referencesInJson(file.text) }));
  const asked = [...inManifest, ...inFiles, ...inConfigs].filter(({ path }) => !hasAgent || !isWithheld(path));
  return unreachedEntries(
    asked.flatMap(({ values }) => values),
    reached,
  );
}

/** Reads what the project's variables get from the vault so far, but for the values that are to be replaced. */
export async function storedValues(
  client: Client,
  references: References,
  moves: readonly EnvMove[],
  reached: readonly EntryMeta[],
): Promise<Pick<Secret, "label" | "entry" | "value">[]> {
  const inManifest = [...references.values()].flatMap((variables) => [...variables]);
  const inFiles = moves.flatMap(({ assignments }) => assignments.map(({ name, value }) => [name, value] as const));
  const replaced = moves.flatMap(({ secrets }) => secrets.map(({ replaces }) => replaces));
  const labels = new Map(
    [...inManifest, ...inFiles]
      .filter(([, text]) => text.startsWith(REFERENCE_SCHEME) && isReadable(text, reached) && !replaced.includes(text))
      .map(([label, reference]) => [reference, label]),
  );
  const values = await resolveAll(() => client, [...labels.keys()]);
  return [...labels].map(([reference, label]) => ({
    label,
    entry: String(targetOf(reference)?.entry),
    value: values.get(reference) ?? "",
  }));
}

/** Whether anything has the reference but the secret's own variable. `ownPaths` are its file and the links to that. */
export function isInUse(
  reference: string,
  secret: Secret,
  ownPaths: readonly string[],
  references: References,
  envMoves: readonly EnvMove[] = [],
  mcpMoves: readonly Move[] = [],
): boolean {
  const isAnothers = (path: string, name: string, value: string): boolean =>
    value.includes(reference) &&
    !(ownPaths.includes(path) && name === secret.label) &&
    (value === reference || !targetOf(value));
  return (
    [...references].some(([path, variables]) =>
      [...variables].some(([name, value]) => isAnothers(path, name, value)),
    ) ||
    envMoves.some(({ file, assignments }) =>
      assignments.some(({ name, value }) => isAnothers(file.name, name, value)),
    ) ||
    mcpMoves.some(({ file }) => file.text.includes(reference))
  );
}

export function warnOfAccess(
  { warn }: Project,
  moves: readonly EnvMove[],
  places: Places,
  wants: readonly (string | number)[],
  reached: readonly EntryMeta[],
): void {
  for (const { file, secrets, leaving } of moves) {
    const left = secrets.filter((secret) => !places.has(secret)).map(({ label }) => label);
    if (left.length > 0) {
      const advice = "To use the vault's, delete the line. To replace it, run `covault set NAME`.";
      warn(`${file.name} keeps ${someOf(left)}: the vault has a value of its own for each. ${advice}`);
    }
    if (
      isWithheld(file.name) &&
      leaving.some(({ secret, assignment }) => !secret && isReadable(assignment.value, reached))
    ) {
      warn(
        `The agent can still read the secrets of ${file.name}. To withhold them, the owner must unshare their entry.`,
      );
    }
  }
  const refused = wants.filter((wanted) => !entryAmong(reached, wanted)).map(String);
  if (refused.length > 0)
    warn(
      `The owner did not share ${someOf(refused)}. A \`covault run\` that needs one fails, unless you add \`--env NAME\`, which asks for a lease.`,
    );
}
