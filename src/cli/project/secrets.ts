// Decides which of a project's secrets `covault run` gives to a command.
//
// Loaders let the environment win over every file. So a secret is given only where its file would have won, and plain
// settings are never given: the app's own loader reads those.
import { realpathSync } from "node:fs";
import { basename, dirname, join, posix, resolve } from "node:path";
import { CliError } from "../framework/errors.ts";
import { note, someOf } from "../framework/output.ts";
import { environmentOfCommand } from "./command-environment.ts";
import { DEVELOPMENT, envFilesFor, environmentOf, isWithheld, replacesSecret, variablesIn } from "./loaders.ts";
import { foldersWithSecrets, nearestWithSecrets, type References, readManifest } from "./manifest.ts";
import { findRoot, MANIFEST_NAME, pathFrom, type Root } from "./root.ts";

export interface OpenProject {
  root: string;
  references: References;
}

/** The reference of each variable. */
type Secrets = Map<string, string>;

export function openProject({ folder, manifestFolder }: Root): OpenProject {
  return { root: folder, references: readManifest(manifestFolder).references };
}

export interface CommandSecrets {
  secrets: Secrets;
  /** Every variable for which the folder's env files have a value or a secret, whether or not the command gets it. */
  named: Set<string>;
  /** Every variable that is a secret in one of the folder's environments. */
  secretNames: string[];
  /** Whether the folder is itself for production or staging, as `deploy/staging` is. */
  isWithheld: boolean;
}

/** Returns the secrets of the nearest folder that has some. `own` is the value of --env, and `outer` that of an outer run. */
export function secretsForCommand(
  project: OpenProject,
  { own, outer }: { own?: string; outer?: string },
  words: readonly string[],
): CommandSecrets {
  const none: CommandSecrets = { secrets: new Map(), named: new Set(), secretNames: [], isWithheld: false };
  const here = realpathSync(process.cwd());
  const folder = nearestWithSecrets(project.references, pathFrom(project.root, here));
  if (folder === undefined) {
    const others = foldersWithSecrets(project.references);
    if (others.length === 0) return none;
    note(
      `This folder has no secrets of its own. Those of ${someOf(others)} go to a \`covault run\` that starts there.`,
    );
    return none;
  }

  const environments = environmentsOf(project, folder);
  if (own !== undefined) requireEnvironment(project, folder, own);
  const chosen = own ?? outer;
  const secrets = secretsOf(project, folder, chosen ?? DEVELOPMENT);
  const path = join(project.root, folder);
  const written = envFilesFor(path, chosen ?? DEVELOPMENT).flatMap((name) => [...variablesIn(join(path, name)).keys()]);
  const named = new Set([...secrets.keys(), ...written]);
  const isDecided =
    chosen === undefined && leaveOutForCommand(project, folder, secrets, environmentOfCommand(here, words));
  if (!isDecided && environments.length > 1) {
    const others = environments.filter((name) => name !== DEVELOPMENT);
    note(`Using the secrets for ${chosen ?? `${DEVELOPMENT}. --env picks another: ${someOf(others)}`}.`);
  }
  const secretNames = [...project.references]
    .filter(([file]) => posix.dirname(file) === folder)
    .flatMap(([, variables]) => [...variables.keys()]);
  return { secrets, named, secretNames, isWithheld: isWithheld(posix.join(folder, ".env")) };
}

function environmentsOf({ references }: OpenProject, folder: string): string[] {
  const own = [...references.keys()].filter((path) => posix.dirname(path) === folder);
  return [...new Set([DEVELOPMENT, ...own.flatMap((path) => environmentOf(posix.basename(path)) ?? [])])];
}

/** A mistyped name would otherwise give the secrets of `.env` alone. */
export function requireEnvironment(project: OpenProject, folder: string, chosen: string): void {
  const environments = environmentsOf(project, folder);
  if ([...environments, "production", "test"].includes(chosen)) return;
  const files = [`.env.${chosen}`, `.env.${chosen}.local`];
  const isName = /^[\w.-]+$/.test(chosen) && chosen !== "local";
  if (isName && files.some((name) => variablesIn(join(project.root, folder, name)).size > 0)) return;
  throw new CliError("usage", "This folder has no environment of that name.", `It has ${someOf(environments)}.`);
}

function secretsOf(project: OpenProject, folder: string, environment: string): Secrets {
  const secrets: Secrets = new Map();
  for (const name of envFilesFor(join(project.root, folder), environment)) {
    const path = posix.join(folder, name);
    const written = variablesIn(join(project.root, path));
    for (const variable of written.keys()) secrets.delete(variable);
    for (const [variable, reference] of secretsOfFile(project, path, written)) secrets.set(variable, reference);
  }
  return secrets;
}

function secretsOfFile({ root, references }: OpenProject, path: string, written: ReadonlyMap<string, string>): Secrets {
  const secrets = new Map(references.get(path));
  for (const variable of secrets.keys()) {
    if (!replacesSecret(join(root, path), variable, written.get(variable))) continue;
    secrets.delete(variable);
    noteOnce(`${path} sets ${variable}, so the vault's value is not used.`, "`covault init` stores the new value.");
  }
  return secrets;
}

const noted = new Set<string>();

function noteOnce(text: string, hint: string): void {
  if (!noted.has(text)) note(text, hint);
  noted.add(text);
}

/**
 * A command such as `next build` reads another environment's files, and a secret for development would outrank them.
 * So it keeps only the secrets on which the two environments agree. Returns whether they differ at all.
 */
function leaveOutForCommand(
  project: OpenProject,
  folder: string,
  secrets: Secrets,
  loaded: string | undefined,
): boolean {
  if (loaded === undefined || loaded === DEVELOPMENT) return false;
  const wanted = secretsOf(project, folder, loaded);
  const differing = [...new Set([...secrets.keys(), ...wanted.keys()])].filter(
    (name) => secrets.get(name) !== wanted.get(name),
  );
  if (differing.length === 0) return false;
  for (const name of differing) secrets.delete(name);
  note(
    `This command is for ${loaded}, but --env was not given, so these secrets are left out: ${someOf(differing)}.`,
    `To give it the secrets for ${loaded}, use \`covault run --env ${loaded} -- COMMAND\`.`,
  );
  return true;
}

/** Returns the secrets that `init` moved out of a file, with the root of their project. The file need not exist. */
export function secretsMovedFrom(file: string): { root: string; secrets: Secrets } | undefined {
  let folder: string;
  try {
    folder = realpathSync(dirname(resolve(file)));
  } catch {
    return undefined;
  }
  const root = findRoot(folder);
  if (!root) return undefined;
  const project = openProject(root);
  const path = pathFrom(project.root, join(folder, basename(file)));
  if (!project.references.has(path)) return undefined;
  return { root: project.root, secrets: secretsOfFile(project, path, variablesIn(file)) };
}

export function noProject(): CliError {
  const hint = "Run `covault init` at the project's root.";
  return new CliError("usage", `There is no ${MANIFEST_NAME} in this folder, or above it in its repository.`, hint);
}
