// Brings a project's secrets into a run, with the token that may be used for them.

import { existsSync, realpathSync } from "node:fs";
import { basename } from "node:path";
import { holdsReference, holdsSecret } from "../../importers/env/references.ts";
import { BROKER_SCHEME } from "../../protocol/references.ts";
import { type Choice, type Credentials, clientFor, connect, credentials } from "../connection/connect.ts";
import { CliError, misuse } from "../framework/errors.ts";
import { note, someOf } from "../framework/output.ts";
import { leaseIfWithheld } from "../project/lease.ts";
import { DEVELOPMENT, envFilesFor, variablesIn } from "../project/loaders.ts";
import { findRoot } from "../project/root.ts";
import { noProject, openProject, secretsForCommand, secretsMovedFrom } from "../project/secrets.ts";
import { noteForFiles, outerRun, type RunNote, takeBack } from "./outer-run.ts";

interface Options extends Choice {
  env?: string;
  "env-file"?: string[];
  entry?: string[];
  broker?: string[];
}

export interface FromProject {
  /** The references for the variables that the caller has not set. */
  secrets: Map<string, string>;
  /** The values that the caller has set in place of the project's secrets. They are masked as those would be. */
  callersSecrets: string[];
  /** The references that left each file which was given to --env-file. */
  moved: Map<string, Map<string, string>>;
  /** Whether a use-only key has no local address beside it, so that its calls must be caught by the proxy. */
  needsProxy: boolean;
  /** What a run inside this one is to be told. */
  note: RunNote | undefined;
  credentials(): Credentials;
}

export async function fromProject(options: Options, words: readonly string[]): Promise<FromProject> {
  const files = options["env-file"] ?? [];
  if (options.env !== undefined && files.length > 0) throw misuse("Give --env or --env-file, and not both.");
  const roots = new Set<string>();
  const moved: FromProject["moved"] = new Map();
  for (const file of files) {
    const found = secretsMovedFrom(file);
    if (!found) continue;
    moved.set(file, found.secrets);
    if (found.secrets.size > 0) roots.add(found.root);
  }

  // An MCP server is started with --tied. It gets the references in its own config, and not the app's secrets.
  const wantsFolders = options.env !== undefined || (files.length === 0 && !options.tied);
  const ofFolder = wantsFolders ? await secretsOfFolder(options, words) : undefined;
  const secrets = ofFolder?.secrets ?? new Map<string, string>();
  const environment = ofFolder?.note.env;
  if (ofFolder && secrets.size > 0) roots.add(ofFolder.note.root);
  const given = [...secrets.keys(), ...files.flatMap((file) => [...lenientlyRead(file).keys()])];
  if (!options.tied) warnOfUnfilled(environment ?? DEVELOPMENT, new Set(given));

  const [project, another] = roots;
  if (another) throw misuse("The env files are of two projects, and a run has one token.");
  const chosen = (): Credentials => credentials({ ...options, project });
  const references = [secrets, ...moved.values()].flatMap((variables) => [...variables.values()]);

  // A bare run for development is spared the round trip.
  const mayBeWithheld = environment !== undefined || files.length > 0 || ofFolder?.isWithheld;
  if (mayBeWithheld && references.length > 0) {
    const { url, token } = chosen();
    // Nobody is there to tap for a CI job. The arguments are left out, since they may hold a secret.
    const source = environment ?? (files.join(", ") || basename(process.cwd()));
    const reason = `To run ${basename(words[0] ?? "")} with the secrets of ${source}`;
    if (typeof token === "string") await leaseIfWithheld(clientFor(url, token), references, reason);
  }

  const lacksAddress = (reference: string): boolean =>
    reference.startsWith(BROKER_SCHEME) && !references.includes(reference.replace(/\/key$/, "/url"));
  return {
    secrets,
    callersSecrets: ofFolder?.callersSecrets ?? [],
    moved,
    needsProxy: references.some(lacksAddress),
    note: project && files.length > 0 ? noteForFiles(project, moved.values()) : ofFolder?.note,
    credentials: chosen,
  };
}

/** Returns undefined outside a project, and for a command that has to do without its secrets. */
async function secretsOfFolder(
  options: Options,
  words: readonly string[],
): Promise<{ secrets: Map<string, string>; callersSecrets: string[]; isWithheld: boolean; note: RunNote } | undefined> {
  const root = existsSync(".") ? findRoot(realpathSync(".")) : undefined;
  if (!root && options.env !== undefined) throw noProject();
  if (!root) return undefined;

  const outer = outerRun(root.folder);
  const choice = { own: options.env, outer: outer.env };
  const { secrets, named, secretNames, isWithheld } = secretsForCommand(openProject(root), choice, words);
  const isFromOuter = (name: string): boolean => Object.hasOwn(outer.given, name) && process.env[name] !== undefined;
  const outdated = [...named].filter((name) => isFromOuter(name) && outer.given[name] !== secrets.get(name));
  await takeBack(outer, outdated, () => connect({ ...options, project: root.folder }));

  const inherited = [...secrets.keys()].filter((name) => process.env[name] !== undefined);
  const ofCaller = inherited.filter((name) => ![outer.given[name], outer.fromFiles[name]].includes(secrets.get(name)));
  for (const name of inherited) secrets.delete(name);
  const env = options.env ?? outer.env;
  if (ofCaller.length > 0) {
    const message = `The environment already has ${someOf(ofCaller)}, which comes ahead of the project's secrets.`;
    note(message, "To use the project's value, unset the variable before `covault run`.");
  }
  const isMaskedByOuter = (name: string): boolean => isFromOuter(name) || Object.hasOwn(outer.fromFiles, name);
  // The secrets of other environments count too, since `next build` is given none of those that differ.
  const callersSecrets = secretNames
    .filter((name) => !isMaskedByOuter(name) || ofCaller.includes(name))
    .map((name) => ({ name, value: process.env[name] ?? "" }))
    .filter(holdsSecret)
    .map(({ value }) => value);

  const found = {
    secrets,
    callersSecrets,
    isWithheld,
    note: { ...outer, env, given: { ...outer.given, ...Object.fromEntries(secrets) } },
  };
  if (secrets.size === 0) return found;
  try {
    credentials({ ...options, project: root.folder });
  } catch (error) {
    // A command that names its own entries can do without the project's, as `git push` in a fresh clone can.
    const hasOwnSources = options.env === undefined && (options.entry ?? options.broker) !== undefined;
    if (!hasOwnSources || !(error instanceof CliError)) throw error;
    note(`The project's secrets are left out. ${error.message}`, error.hint);
    return undefined;
  }
  return found;
}

/** The app's loader would take such a reference for the value. */
function warnOfUnfilled(environment: string, given: ReadonlySet<string>): void {
  for (const file of envFilesFor(".", environment)) {
    const names = [...lenientlyRead(file)]
      .filter(([name, value]) => holdsReference(value) && !given.has(name) && process.env[name] === undefined)
      .map(([name]) => name);
    if (names.length === 0) continue;
    const hint = `Pass --env-file ${file}, or run \`covault init\` to move them to covault.toml.`;
    note(`${file} has references that this command is not given: ${someOf(names)}.`, hint);
  }
}

/** A warning is no reason to fail on a file that cannot be read. */
function lenientlyRead(path: string): Map<string, string> {
  try {
    return variablesIn(path);
  } catch {
    return new Map();
  }
}
