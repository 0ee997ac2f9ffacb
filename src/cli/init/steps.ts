import { clientFor } from "../connection/connect.ts";
import { CliError } from "../framework/errors.ts";
import { columns, note, print, printable, someOf } from "../framework/output.ts";
import { readManifest } from "../project/manifest.ts";
import { manifestFolderOf } from "../project/root.ts";
import { groupIntoEntries, splitIntoPairings } from "./batches.ts";
import { applyEdit, type Edit, hintForOtherAgents, planEdits } from "./coding-agents.ts";
import { warnOfCopies, warnOfGit, warnOfReadableCopies } from "./copies.ts";
import { type EnvMove, planEnvFiles } from "./env-files.ts";
import { withReferences } from "./env-rewrite.ts";
import { foldersOf, readEnvFiles } from "./env-search.ts";
import { entriesToAskFor, isInUse, storedValues, warnOfAccess } from "./existing.ts";
import { planMcpFiles } from "./mcp-files.ts";
import { type Secret, showMoves } from "./plan.ts";
import type { Project } from "./project.ts";
import { brokerOffer, type Options, offerToConvert, questioner } from "./questions.ts";
import { startLines } from "./start-line.ts";
import { storeSecrets } from "./store.ts";
import { findTie, projectHere } from "./tie.ts";
import { type Compose, changesForTools, readCompose } from "./tools.ts";
import { placeOf, plainValuesOf, recordInManifest, removeSecrets, rewrite } from "./write.ts";

export async function initProject(options: Options): Promise<void> {
  const agrees = questioner(options);
  const inline = options.inline ?? false;
  const warnings = new Set<string>();
  const project = projectHere(options.name, (text) => warnings.add(text));
  const { references } = readManifest(manifestFolderOf(project.folder));
  const tie = options["dry-run"] ? undefined : await findTie(project, options.url);
  const agent = tie?.agent && clientFor(tie.url, tie.agent.profile.token);
  const reached = (await agent?.listEntries()) ?? [];

  const folders = foldersOf(project.folder);
  const compose = readCompose(project.folder, folders);
  const offer = brokerOffer(project, options, compose);
  const planning = { inline, references, reached, offer, containers: compose.services.map(({ name }) => name) };
  const envMoves = await planEnvFiles(project, await readEnvFiles(project, folders), planning);
  if (!inline) await offerToConvert(envMoves, agrees);
  const mcpMoves = await planMcpFiles(project);
  const moves = [...envMoves, ...mcpMoves];
  const secrets = moves.flatMap((move) => move.secrets);
  const edits = await planEdits(project);

  // A database's password is often in several variables, and an earlier `init` may have moved one of them.
  const hasLogin = secrets.some(({ loginUrl }) => loginUrl);
  const earlier = agent && hasLogin ? await storedValues(agent, references, envMoves, reached) : [];
  warnOfReadableCopies(project, secrets, earlier);
  const wants = entriesToAskFor(references, envMoves, mcpMoves, reached, tie?.agent !== undefined);
  showMoves(moves);
  showPairings(secrets, tie ? wants : []);
  showEdits(edits);
  // An `init` that only moves a new secret need not say this again.
  const hint = edits.length > 0 || !tie?.agent ? await hintForOtherAgents(project) : undefined;
  if (hint) print(hint);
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
    isInUse(reference, secret) {
      const ownPaths = envMoves.find(({ file }) => file.name === secret.file)?.paths ?? [];
      return isInUse(reference, secret, ownPaths, references, envMoves, mcpMoves);
    },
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
  const paths = inline
    ? envMoves.flatMap((move) => move.paths)
    : [...readManifest(manifestFolderOf(project.folder)).references.keys()];
  const lines = startLines(project.folder, paths, inline);
  print(`\nStart the app with:\n${lines.map((line) => `  ${printable(line)}`).join("\n")}`);
}

function changesFor({ folder }: Project, compose: Compose, moves: readonly EnvMove[]): string[] {
  const moved = new Map<string, string[]>();
  for (const { paths, leaving } of moves.filter(({ leaving }) => leaving.length > 0)) {
    for (const path of paths) moved.set(path, [...new Set(leaving.map(({ assignment }) => assignment.name))]);
  }
  const usesProxy = moves.some(({ leaving }) =>
    leaving.some(({ secret, urlVariable }) => secret?.broker && !secret.loginUrl && !urlVariable),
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
