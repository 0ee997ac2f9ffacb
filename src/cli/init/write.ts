// Writes what `covault init` changes once the secrets are stored: covault.toml, and the files that they leave.

import type { Client } from "../../client/client.ts";
import { isPlainSetting, isPublicName } from "../../protocol/plain-settings.ts";
import { REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import { resolveAll } from "../arguments.ts";
import { CliError } from "../framework/errors.ts";
import { print, printable } from "../framework/output.ts";
import { isReadable } from "../project/entries.ts";
import { setReference, updateManifest } from "../project/manifest.ts";
import { manifestFolderOf } from "../project/root.ts";
import type { EnvMove } from "./env-files.ts";
import { type Places, referenceOf, withoutSecrets } from "./env-rewrite.ts";
import { type Removal, readRemovals, saveRemovals } from "./layout.ts";
import type { Move, Place, Secret } from "./plan.ts";
import type { Project } from "./project.ts";
import { replaceProjectFile } from "./project-file.ts";

export function recordInManifest({ folder }: Project, moves: readonly EnvMove[], places: Places): Promise<void> {
  return updateManifest(manifestFolderOf(folder), (references) => {
    for (const { paths, leaving } of moves) {
      for (const one of leaving.filter(
        ({ isOverridden, assignment }) => !isOverridden && !isPublicName(assignment.name),
      )) {
        const reference = referenceOf(one, places);
        if (reference) for (const path of paths) setReference(references, path, one.assignment.name, reference);
      }
    }
  });
}

/** An earlier release moved public and plain values too. Only a name that allows for one has its value read. */
export async function plainValuesOf(
  { leaving }: EnvMove,
  client: Client,
  reached: readonly EntryMeta[],
): Promise<Map<string, string>> {
  const candidates = leaving
    .filter(({ secret, assignment }) => !secret && assignment.value.startsWith(REFERENCE_SCHEME))
    .map(({ assignment }) => assignment)
    .filter(
      ({ name, value }) =>
        ["word", "1024"].some((sample) => isPlainSetting(name, sample)) && isReadable(value, reached),
    );
  const values = await resolveAll(
    () => client,
    candidates.map(({ value }) => value),
  );
  for (const { name, value } of candidates) {
    if (!isPlainSetting(name, values.get(value) ?? "")) values.delete(value);
  }
  return values;
}

export async function removeSecrets(
  { folder }: Project,
  move: EnvMove,
  places: Places,
  plainValues: Map<string, string>,
): Promise<void> {
  const { text, removals } = withoutSecrets(folder, move, places, plainValues);
  await rewrite(move, text, places, removals);

  const isBack = (name: string): boolean => !removals.some(({ variable }) => variable === name);
  const back = move.leaving
    .map(({ assignment }) => assignment)
    .filter(({ name, value }) => plainValues.has(value) && isBack(name));
  await updateManifest(manifestFolderOf(folder), (references) => {
    for (const path of move.paths) for (const { name } of back) references.get(path)?.delete(name);
  });
}

export function placeOf(secret: Secret, places: Places): Place {
  const place = places.get(secret);
  if (!place) throw new CliError("failed", `The vault did not store ${secret.label}.`, "Run `covault init` again.");
  return place;
}

export async function rewrite(
  { file, secrets }: Pick<Move, "file" | "secrets">,
  text: string,
  places: Places,
  removals: readonly Removal[] = [],
): Promise<void> {
  if (text === file.text) return;
  if (secrets.length + removals.length > 0) await saveRemovals(file.path, [...readRemovals(file.path), ...removals]);
  await replaceProjectFile(file, text);

  const names = secrets
    .flatMap((secret) => places.get(secret) ?? [])
    .map(({ name, withheld }) => (withheld ? `${name} (withheld)` : name));
  const entries = [...new Set(names)];
  print(printable(`Rewrote ${file.name}.${entries.length > 0 ? ` Its secrets are in ${entries.join(", ")}.` : ""}`));
}
