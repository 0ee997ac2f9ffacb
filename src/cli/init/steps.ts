// The steps of `covault init`. Their order is what makes it safe to interrupt: no secret leaves its file until the token
// is saved, the vault has been seen to hold it, and covault.toml says where. Each file is then replaced whole.
import type { Client } from "../../client/client.ts";
import { isPlainSetting } from "../../protocol/plain-settings.ts";
import { REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import { resolveAll } from "../arguments.ts";
import { clientFor } from "../connection/connect.ts";
import { CliError } from "../framework/errors.ts";
import { confirm } from "../framework/input.ts";
import { columns, note, print, printable, someOf } from "../framework/output.ts";
import { entryAmong, isReadable, unreachedEntries } from "../project/entries.ts";
import { isWithheld } from "../project/loaders.ts";
import { type References, readManifest, setReference, targetOf, updateManifest } from "../project/manifest.ts";
import { MANIFEST_NAME } from "../project/root.ts";
import { groupIntoEntries, splitIntoPairings } from "./batches.ts";
import { applyEdit, type Edit, planEdits } from "./coding-agents.ts";
import { warnOfCopies, warnOfGit } from "./copies.ts";
import { type EnvMove, type Planning, planEnvFiles } from "./env-files.ts";
import { type Places, referenceOf, withoutSecrets, withReferences } from "./env-rewrite.ts";
import { foldersOf, readEnvFiles } from "./env-search.ts";
import { readRemovals, saveRemovals } from "./layout.ts";
import { planMcpFiles } from "./mcp-files.ts";
import { type Move, type Place, type Secret, showMoves } from "./plan.ts";
import type { Project } from "./project.ts";
import { replaceProjectFile } from "./project-file.ts";
import type { Redirect } from "./services.ts";
import { startLines } from "./start-line.ts";
import { storeSecrets } from "./store.ts";
import { findTie, projectHere } from "./tie.ts";
import { type Compose, changesForTools, goesToContainer, readCompose } from "./tools.ts";

export interface Options {
  url?: string;
  name?: string;
  inline?: boolean;
  "no-broker"?: boolean;
  "dry-run"?: boolean;
  yes?: boolean;
}

/** Returns the function that asks a question, or takes the answer to be yes. */
export function questioner(options: Options): (question: string) => Promise<boolean> {
  const asks = !options.yes && !options["dry-run"];
  if (asks && !process.stdin.isTTY) {
    throw new CliError("usage", "There is no terminal to ask on.", "See the plan with --dry-run, then pass --yes.");
  }
  return async (question) => !asks || confirm(printable(question));
}

export async function initProject(options: Options): Promise<void> {
  const agrees = questioner(options);
  const inline = options.inline ?? false;
  const warnings = new Set<string>();
  const project = projectHere(options.name, (text) => warnings.add(text));
  const { references } = readManifest(project.folder);
  const tie = options["dry-run"] ? undefined : await findTie(project, options.url);

  const folders = foldersOf(project.folder);
  const compose = readCompose(project.folder, folders);
  const offer = brokerOffer(project, options, compose);
  const envMoves = await planEnvFiles(project, await readEnvFiles(project, folders), { inline, references, offer });
  if (!inline) await offerToConvert(envMoves, agrees);
  const mcpMoves = await planMcpFiles(project);
  const moves = [...envMoves, ...mcpMoves];
  const secrets = moves.flatMap((move) => move.secrets);
  const edits = await planEdits(project);

  const reached = tie?.agent ? await clientFor(tie.url, tie.agent.profile.token).listEntries() : [];
  const wants = entriesToAskFor(references, envMoves, reached, tie?.agent !== undefined);
  showMoves(moves);
  showPairings(secrets, tie ? wants : []);
  showEdits(edits);
  flush(warnings);
  const toolChanges = changesFor(project, compose, envMoves);
  if (!tie) {
    showChanges(toolChanges);
    return warnOfGit(project, moves);
  }

  const hasWork = secrets.length + wants.length > 0 || edits.some((edit) => !edit.isPassage);
  if ((hasWork || !tie.agent) && !(await agrees("Go ahead?"))) throw new CliError("failed", "Nothing was changed.");
  const passages = edits.filter((edit) => edit.isPassage).map((edit) => edit.file);
  const wantsPassage = passages.length > 0 && (await agrees(`Add the passage to ${passages.join(" and ")}?`));

  const { profileName, client, places } = await storeSecrets(project, tie, {
    secrets,
    reached,
    wants,
    isInUse: (reference, secret) => isInUse(reference, secret, references, envMoves, mcpMoves),
    remember: async (stored) => (inline ? undefined : recordInManifest(project, envMoves, stored)),
  });
  print(`\nThis folder uses the profile ${profileName}, for ${tie.url}.`);
  warnOfGit(project, moves);

  const nowReached = await client.listEntries();
  for (const move of envMoves) {
    if (inline) await rewrite(move, withReferences(move, places), places);
    else await removeSecrets(project, move, places, await plainValuesOf(move, client, nowReached));
  }
  for (const move of mcpMoves)
    await rewrite(
      move,
      move.rewrite((secret) => placeOf(secret, places)),
      places,
    );
  const stored = moves.map(({ file, secrets }) => ({ file, secrets: secrets.filter((secret) => places.has(secret)) }));
  warnOfCopies(project, stored);
  warnOfAccess(project, envMoves, places, wants, nowReached);

  for (const edit of edits.filter((edit) => !edit.isPassage || wantsPassage)) {
    if (await applyEdit(project, edit)) print(`Added ${edit.what} to ${edit.file}.`);
  }
  flush(warnings);
  for (const variable of ["COVAULT_TOKEN", "COVAULT_PROFILE"].filter((name) => process.env[name])) {
    note(`${variable} is set, and comes ahead of this folder's profile.`, "Unset it before you start the app.");
  }

  showChanges(toolChanges);
  const paths = inline ? envMoves.flatMap((move) => move.paths) : [...readManifest(project.folder).references.keys()];
  const lines = startLines(project.folder, paths, inline);
  print(`\nStart the app with:\n${lines.map((line) => `  ${printable(line)}`).join("\n")}`);
}

/** Asks once for each variable, because files that are loaded together must all use the broker, or none. */
function brokerOffer({ warn }: Project, options: Options, compose: Compose): Planning["offer"] {
  const asks = !options.yes && !options["dry-run"];
  async function decide(variable: string, { broker, urlVariable, needsCode }: Redirect): Promise<boolean> {
    const question = `Make ${variable} use-only?`;
    const route = `${broker.base_url} by way of ${urlVariable ?? "the proxy of `covault run`"}`;
    if (!needsCode) return !asks || confirm(printable(`${question} The app then reaches ${route}.`));

    // This may break the app, so it takes a person's yes.
    const consequence = urlVariable
      ? `Its calls then fail unless your code reaches ${route}.`
      : `The app then reaches ${route}, and only with the calls that the preset ${broker.preset} lets pass.`;
    if (asks) return confirm(printable(`${question} ${consequence}`), false);
    const condition = urlVariable ? `, if your code reads ${urlVariable}` : "";
    warn(`${variable} will be readable. At a terminal you can make it use-only${condition}.`);
    return false;
  }

  const answers = new Map<string, boolean>();
  return async (variable, redirect, path) => {
    if (options["no-broker"]) return false;
    if (goesToContainer(compose, path, variable)) {
      warn(`${path}: ${variable} will be readable, not use-only: a container cannot reach the broker.`);
      return false;
    }
    const answer = answers.get(variable) ?? (await decide(variable, redirect));
    answers.set(variable, answer);
    return answer;
  };
}

async function offerToConvert(
  moves: readonly EnvMove[],
  agrees: (question: string) => Promise<boolean>,
): Promise<void> {
  const files = moves.filter(({ leaving }) => leaving.some(({ secret }) => !secret)).map(({ file }) => file.name);
  if (files.length === 0) return;
  print(
    printable(
      `The references in ${someOf(files)} can move to ${MANIFEST_NAME}, so that no loader takes one for a value.`,
    ),
  );
  if (await agrees("Move them?")) return;
  for (const move of moves) move.leaving = move.leaving.filter(({ secret }) => secret);
}

/** An agent that exists has been refused production already, or has been given it. */
function entriesToAskFor(
  references: References,
  moves: readonly EnvMove[],
  reached: readonly EntryMeta[],
  hasAgent: boolean,
): (string | number)[] {
  const inManifest = [...references].map(([path, variables]) => ({ path, values: [...variables.values()] }));
  const inFiles = moves.map(({ file, assignments }) => ({
    path: file.name,
    values: assignments.map(({ value }) => value),
  }));
  const asked = [...inManifest, ...inFiles].filter(({ path }) => !hasAgent || !isWithheld(path));
  return unreachedEntries(
    asked.flatMap(({ values }) => values),
    reached,
  );
}

function isInUse(
  reference: string,
  secret: Secret,
  references: References,
  envMoves: readonly EnvMove[],
  mcpMoves: readonly Move[],
): boolean {
  const ownPaths = envMoves.find(({ file }) => file.name === secret.file)?.paths ?? [];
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

function recordInManifest({ folder }: Project, moves: readonly EnvMove[], places: Places): Promise<void> {
  return updateManifest(folder, (references) => {
    for (const { paths, leaving } of moves) {
      for (const one of leaving.filter(({ isOverridden }) => !isOverridden)) {
        const reference = referenceOf(one, places);
        if (reference) for (const path of paths) setReference(references, path, one.assignment.name, reference);
      }
    }
  });
}

/** An earlier release moved public and plain values too. Only a name that allows for one has its value read. */
async function plainValuesOf(
  { leaving }: EnvMove,
  client: Client,
  reached: readonly EntryMeta[],
): Promise<Map<string, string>> {
  const candidates = leaving
    .filter(({ secret, assignment }) => !secret && assignment.value.startsWith(REFERENCE_SCHEME))
    .map(({ assignment }) => assignment)
    .filter(({ name, value }) => isPlainSetting(name, "word") && isReadable(value, reached));
  const values = await resolveAll(
    () => client,
    candidates.map(({ value }) => value),
  );
  for (const { name, value } of candidates) {
    if (!isPlainSetting(name, values.get(value) ?? "")) values.delete(value);
  }
  return values;
}

async function removeSecrets(
  { folder }: Project,
  move: EnvMove,
  places: Places,
  plainValues: Map<string, string>,
): Promise<void> {
  const { text, removals } = withoutSecrets(folder, move, places, plainValues);
  if (removals.length > 0) await saveRemovals(move.file.path, [...readRemovals(move.file.path), ...removals]);
  await rewrite(move, text, places);

  const isBack = (name: string): boolean => !removals.some(({ variable }) => variable === name);
  const back = move.leaving
    .map(({ assignment }) => assignment)
    .filter(({ name, value }) => plainValues.has(value) && isBack(name));
  await updateManifest(folder, (references) => {
    for (const path of move.paths) for (const { name } of back) references.get(path)?.delete(name);
  });
}

function placeOf(secret: Secret, places: Places): Place {
  const place = places.get(secret);
  if (!place) throw new CliError("failed", `The vault did not store ${secret.label}.`, "Run `covault init` again.");
  return place;
}

async function rewrite({ file, secrets }: Pick<Move, "file" | "secrets">, text: string, places: Places): Promise<void> {
  if (text === file.text) return;
  await replaceProjectFile(file, text);

  const names = secrets
    .flatMap((secret) => places.get(secret) ?? [])
    .map(({ name, withheld }) => (withheld ? `${name} (withheld)` : name));
  const entries = [...new Set(names)];
  print(printable(`Rewrote ${file.name}.${entries.length > 0 ? ` Its secrets are in ${entries.join(", ")}.` : ""}`));
}

function warnOfAccess(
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
    warn(`The owner did not share ${someOf(refused)}. \`covault run --env NAME\` asks for a lease.`);
}

function changesFor({ folder }: Project, compose: Compose, moves: readonly EnvMove[]): string[] {
  const moved = new Map<string, string[]>();
  for (const { paths, leaving } of moves.filter(({ leaving }) => leaving.length > 0)) {
    for (const path of paths) moved.set(path, [...new Set(leaving.map(({ assignment }) => assignment.name))]);
  }
  const usesProxy = moves.some(({ leaving }) =>
    leaving.some(({ secret, urlVariable }) => secret?.broker && !urlVariable),
  );
  return changesForTools(folder, compose, moved, usesProxy);
}

function showChanges(paragraphs: readonly string[]): void {
  for (const paragraph of paragraphs) print(`\n${paragraph.split("\n").map(printable).join("\n")}`);
}

function showPairings(secrets: readonly Secret[], wants: readonly (string | number)[]): void {
  if (wants.length > 0) print(printable(`The owner is asked to share ${someOf(wants.map(String), 20)}.`));
  const count = splitIntoPairings(groupIntoEntries(secrets, () => undefined)).length;
  if (count > 1) print(`This is too much for one pairing, so it takes ${count} pairings, with a tap for each.`);
}

function showEdits(edits: readonly Edit[]): void {
  if (edits.length === 0) return;
  print(`For coding agents\n${columns(edits.map(({ file, what }) => [`  ${file}`, `add ${what}`]))}`);
}

function flush(warnings: Set<string>): void {
  for (const warning of warnings) note(warning);
  warnings.clear();
}
