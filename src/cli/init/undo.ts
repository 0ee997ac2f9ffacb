// `covault init --undo`: puts the values back in their files, and removes what `init` added.
//
// A reference leaves covault.toml only once its value is in its file. So this can be interrupted, or stop short of what
// the token cannot read, and be run again.
import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Client } from "../../client/client.ts";
import { parseDotenv, variablesOf } from "../../importers/env/dotenv.ts";
import { holdsReference } from "../../importers/env/references.ts";
import { UnreadableFile } from "../../importers/text.ts";
import { REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import { resolveAll } from "../arguments.ts";
import { clientFor } from "../connection/connect.ts";
import { readProfiles, updateProfiles } from "../connection/profiles.ts";
import { CliError } from "../framework/errors.ts";
import { columns, note, print, printable, someOf } from "../framework/output.ts";
import { entryAmong, isReadable, unreachedEntries } from "../project/entries.ts";
import { expandsDollars, isPlaceholder } from "../project/loaders.ts";
import { isBrokerUrl, readManifest, targetOf, updateManifest } from "../project/manifest.ts";
import { MANIFEST_NAME, manifestFolderOf, pathFrom } from "../project/root.ts";
import { planUndoneEdits, undoEdit } from "./coding-agents.ts";
import { withValue } from "./env-rewrite.ts";
import { foldersOf, isEnvFile, readEnvFiles } from "./env-search.ts";
import {
  aheadOfGaps,
  forgetRemovals,
  type Removal,
  readRemovals,
  removalsStillDue,
  requireRestorable,
  saveRemovals,
} from "./layout.ts";
import { URL_FIELD } from "./logins.ts";
import { configsToRestore, planMcpUndo } from "./mcp-undo.ts";
import { type Project, quietly } from "./project.ts";
import { readProjectFile, replaceProjectFile, unlessUnreadable } from "./project-file.ts";
import { type Options, questioner } from "./questions.ts";
import { spell } from "./spelling.ts";
import { ownAgent, projectHere } from "./tie.ts";

const PRIVATE_MODE = 0o600;

/** Returns those of the references' values that the token can read. */
type ReadValues = (references: readonly string[]) => Promise<Map<string, string>>;

/** A value that has not come back. */
interface Missing {
  path: string;
  variable: string;
  reference: string;
}

export async function undoProject(options: Options): Promise<void> {
  const agrees = questioner(options);
  const project = projectHere(undefined, note);
  const manifestFolder = manifestFolderOf(project.folder);
  // A worktree may borrow the covault.toml of the main checkout, which still needs it.
  const ownsManifest = manifestFolder === project.folder;
  const { references } = readManifest(manifestFolder);
  const found = await readEnvFiles(quietly(project), foldersOf(project.folder));
  const inline = found.filter(({ assignments }) => assignments.some(({ value }) => holdsReference(value)));
  const paths = [...new Set([...references.keys(), ...inline.map(({ file }) => file.name)])];

  const configs = await configsToRestore(project);
  await showFiles(project, [...paths, ...configs.map(({ file }) => file.name)]);
  if (options["dry-run"]) return;
  const { profileName, profile } = ownAgent(project);
  if (!(await agrees("Go ahead, and remove what `covault init` added?")))
    throw new CliError("failed", "Nothing was changed.");

  const client = clientFor(profile.url, profile.token);
  const reached = await client.listEntries();
  const read = valueReader(client, reached);
  const missing: Missing[] = [];
  for (const path of paths) {
    const moved = references.get(path) ?? new Map<string, string>();
    const written = inline.filter(({ file }) => file.name === path).flatMap((one) => [...variablesOf(one)]);
    const needed = [...moved, ...written.filter(([, value]) => targetOf(value))];
    const all = needed.map(([variable, reference]) => ({ path, variable, reference }));
    const left =
      (await unlessUnreadable(project, path, () => restoreEnvFile(project, path, moved, read, reached))) ?? all;
    missing.push(...left);
    if (!ownsManifest) continue;
    await updateManifest(project.folder, (now) => {
      now.set(path, new Map([...moved].filter(([name]) => left.some(({ variable }) => variable === name))));
    });
  }
  const areConfigsWhole = await restoreMcpConfigs(project, read);

  if (missing.length > 0) showMissing(missing, reached);
  // While the profile stays, so do the rules that keep a coding agent away from it.
  if (missing.length > 0 || !areConfigsWhole) return;
  for (const edit of await planUndoneEdits(project)) {
    if (await undoEdit(project, edit)) print(`Removed ${edit.what} from ${edit.file}.`);
  }
  if (ownsManifest && references.size > 0) print(`Removed ${MANIFEST_NAME}.`);
  // A worktree borrows the profile of another checkout, which still needs it.
  if (readProfiles().saved.get(profileName)?.folder !== project.folder) return;
  await updateProfiles((profiles) => {
    profiles.saved.delete(profileName);
    if (profiles.current === profileName) profiles.current = undefined;
  });
  print(
    `Removed the profile ${profileName}. Its agent and its entries are still in the vault, for the owner to delete.`,
  );
}

/** The list is whole, and says where each link leads, since a stranger may have chosen these files. */
async function showFiles(project: Project, names: readonly string[]): Promise<void> {
  print(names.length > 0 ? "This puts the secrets back in:" : "No file lacks a secret.");
  for (const name of names) {
    const file = await unlessUnreadable(quietly(project), name, () => readProjectFile(project.folder, name));
    const target = file ? pathFrom(project.folder, file.path) : name;
    print(printable(target === name ? `  ${name}` : `  ${name}, a link to ${target}`));
  }
}

/** Returns whether nothing is left that needs the folder's profile. */
async function restoreMcpConfigs(project: Project, read: ReadValues): Promise<boolean> {
  const configs = await planMcpUndo(project, async (reference) => (await read([reference])).get(reference));
  for (const { file, text, unread } of configs) {
    if (text !== file.text) {
      await replaceProjectFile(file, text);
      print(`Restored ${file.name}.`);
    }
    if (unread.length === 0) forgetRemovals(file.path);
    else note(`${file.name} still needs ${someOf(unread, 20)}.`, "The owner must reveal them in the console.");
  }
  return configs.every(({ unread }) => unread.length === 0);
}

function valueReader(client: Client, reached: readonly EntryMeta[]): ReadValues {
  return (references) =>
    resolveAll(
      () => client,
      references.filter((reference) => isReadable(reference, reached)),
    );
}

async function restoreEnvFile(
  project: Project,
  path: string,
  moved: Map<string, string>,
  read: ReadValues,
  reached: readonly EntryMeta[],
): Promise<Missing[]> {
  const file = readProjectFile(project.folder, path);
  // covault.toml may be a stranger's, and must not get a secret written into a file that is published.
  if (!isEnvFile(path) || (file.bytes === undefined && !existsSync(dirname(file.path))))
    throw new UnreadableFile("It is not an env file in one of the project's folders.");
  requireRestorable(file, isEnvFile(basename(file.path)));
  const removals = readRemovals(file.path);
  const folder = dirname(join(project.folder, path));
  const expands = expandsDollars(folder);
  const { assignments } = parseDotenv(file.text);
  const values = await read([
    ...moved.values(),
    ...removals.flatMap(({ overridden }) => overridden ?? []),
    ...assignments.map(({ value }) => value),
  ]);
  function written(reference: string, spelling?: Removal["spelling"]): string | undefined {
    const value = values.get(reference);
    return value === undefined ? undefined : spell(value, expands, spelling);
  }

  let { text } = file;
  const missing: Missing[] = [];
  const toInsert = new Map(moved);
  const seen = new Set<string>();
  for (const assignment of assignments.toReversed()) {
    const { name: variable, value } = assignment;
    const isLast = !seen.has(variable);
    seen.add(variable);
    toInsert.delete(variable);
    const awaited = isLast && isPlaceholder(folder, variable, value) ? moved.get(variable) : undefined;
    const reference = holdsReference(value) ? value : awaited;
    if (reference === undefined) continue;
    const restored = written(reference);
    if (restored !== undefined) text = withValue(text, assignment, restored);
    else if (targetOf(reference)) missing.push({ path, variable, reference });
  }

  for (const [variable, reference] of toInsert) {
    if (written(reference) !== undefined) continue;
    toInsert.delete(variable);
    if (!isLocalAddress(reference, [...moved.values()], reached)) missing.push({ path, variable, reference });
  }
  const isMissing = (name: string): boolean => missing.some(({ variable }) => variable === name);
  // A local address is needed for as long as its key is use-only.
  for (const [variable, reference] of moved) {
    const key = reference.replace(/url$/, "key");
    if (isLocalAddress(reference, [...moved.values()], reached) && missing.some((one) => one.reference === key))
      missing.push({ path, variable, reference });
  }

  const inserted = new Set<string>();
  let gaps: Removal[] = [];
  const unplaced = [...toInsert.keys()]
    .filter((name) => !removals.some(({ variable, overridden }) => variable === name && !overridden))
    .map((variable): Removal => ({ variable, line: 1, before: `${variable}=`, after: "\n" }));
  for (const removal of [...removals.toReversed(), ...unplaced.toReversed()]) {
    const { variable, overridden, spelling } = removal;
    // An overridden value must never end up as the one that counts.
    const isDue = overridden
      ? !isMissing(variable) && (toInsert.has(variable) || seen.has(variable))
      : toInsert.has(variable);
    const restored =
      isDue && !inserted.has(overridden ?? variable)
        ? written(overridden ?? toInsert.get(variable) ?? "", spelling)
        : undefined;
    const [placed, renumbered] = aheadOfGaps(removal, gaps);
    if (restored !== undefined) {
      text = withLine(text, placed, restored);
      gaps = renumbered;
      inserted.add(overridden ?? variable);
      continue;
    }
    // A line that was pasted in, at this place or above, already keeps the later ones where they were.
    const fills = (name: string, line: number, limit: number): boolean => name === variable && line <= limit;
    const isFilled =
      parseDotenv(text).assignments.some(({ name, line }) => fills(name, line, placed.line)) ||
      gaps.some((gap) => !gap.overridden && fills(gap.variable, gap.line, removal.line));
    if (overridden || !isFilled) gaps.push(removal);
  }

  if (text !== file.text) {
    await replaceProjectFile(file, text, PRIVATE_MODE);
    print(printable(`Restored ${path}.`));
  }
  if (missing.length > 0) await saveRemovals(file.path, removalsStillDue(gaps, isMissing));
  else forgetRemovals(file.path);
  if (text.includes("[removed]"))
    note(`${path} has remarks with [removed] in them. The owner can reveal them in its entry.`);
  return missing;
}

/** The URL of a login is none: it holds a secret. If the entry is out of reach, that shows in its having no key beside it. */
function isLocalAddress(reference: string, others: readonly string[], reached: readonly EntryMeta[]): boolean {
  if (!isBrokerUrl(reference)) return false;
  const entry = entryAmong(reached, targetOf(reference)?.entry ?? "");
  return entry ? entry.broker?.auth !== "postgres" : others.includes(reference.replace(/url$/, "key"));
}

/** Puts a line back where it was. If the file has changed since, it still goes above any line that uses it. */
function withLine(text: string, { variable, line, before, after, overridden }: Removal, written: string): string {
  const { assignments } = parseDotenv(text);
  const linesAbove = text.split("\n").slice(0, line - 1);
  let at = Math.min(
    text.length,
    linesAbove.reduce((length, one) => length + one.length + 1, 0),
  );
  const mustFollow = assignments.find(({ name, value, start, end }) => {
    const usesIt = value.includes(`\${${variable}`) || value.includes(`$${variable}`);
    return start < at && (usesIt || end >= at || (overridden !== undefined && name === variable));
  });
  if (mustFollow) at = text.lastIndexOf("\n", mustFollow.start - 1) + 1;

  const [head, rest] = [text.slice(0, at), text.slice(at)];
  const lead = head === "" || head.endsWith("\n") ? "" : "\n";
  const takesRemark = rest.startsWith("#") && (after !== "" || /["'`]$/.test(written));
  const ending = after.endsWith("\n") || rest === "" || takesRemark ? after : "\n";
  return head + lead + before + written + ending + rest;
}

function showMissing(missing: readonly Missing[], reached: readonly EntryMeta[]): void {
  const references = missing.map(({ reference }) => reference);
  const rows = missing.map(({ path, variable, reference }) => {
    const { entry = "", field } = targetOf(reference) ?? {};
    const found = entryAmong(reached, entry);
    let what = `field ${field} of ${entry}`;
    if (isLocalAddress(reference, references, reached)) what = "a local address: delete it with its key";
    else if (isBrokerUrl(reference)) {
      const hasUrl = found?.field_names.includes(URL_FIELD) ?? true;
      what = hasUrl
        ? `field ${URL_FIELD} of ${entry}, with its current password`
        : `the URL and the password of ${entry}`;
    }
    return [`  ${path}`, variable, what, found ? "" : "not shared with the agent"];
  });
  print(`\nThese could not be put back. The owner must reveal them in the console:\n${columns(rows)}`);
  print("Paste each into its file, and run this again.");
  // No lease opens a use-only value.
  const readable = references.filter((reference) => reference.startsWith(REFERENCE_SCHEME));
  const withheld = unreachedEntries(readable, reached).map(String);
  if (withheld.length > 0)
    print(printable(`For ${someOf(withheld)}, you can get a lease with \`covault request\` instead.`));
  print("Until then their references and the folder's profile stay, so that `covault run` still gives them.");
}
