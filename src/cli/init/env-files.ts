// Decides what is to leave each env file, and where in the vault it goes.
import { dirname, join, posix } from "node:path";
import type { Assignment } from "../../importers/env/dotenv.ts";
import { envFileWithReferences, holdsReference, holdsSecret } from "../../importers/env/references.ts";
import { placeholderKind } from "../../importers/placeholders.ts";
import { toUtf8 } from "../../protocol/bytes.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { isPublicName, looksLikeKey } from "../../protocol/plain-settings.ts";
import { isSecretName } from "../../protocol/secret-names.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import { entryAmong } from "../project/entries.ts";
import { expandsDollars, isPlaceholder, usesNodeDotenv } from "../project/loaders.ts";
import { type References, targetOf } from "../project/manifest.ts";
import { changesHowProgramsRun } from "../run/unsafe-variables.ts";
import type { EnvFile } from "./env-search.ts";
import { entryNameFor, secretFor } from "./env-secret.ts";
import { HOW_TO_MOVE_A_LOGIN, loginFor, newPasswordFor } from "./logins.ts";
import { type Secret, slugOf } from "./plan.ts";
import type { Project } from "./project.ts";
import { KEY_FIELD, proxyFor, type Redirect, redirectFor } from "./services.ts";

export interface Planning {
  /** Whether references are to stay in the env files. */
  inline: boolean;
  /** What covault.toml has so far. */
  references: References;
  /** The entries that the agent reaches so far. */
  reached: readonly EntryMeta[];
  /** The names of Compose's services. */
  containers: readonly string[];
  /** Asks whether a key or a login is to go behind the broker. */
  offer(variable: string, redirect: Redirect, path: string): Promise<boolean>;
}

/** An assignment that is to leave its file. */
export interface Leaving {
  assignment: Assignment;
  /** Undefined if its value is a reference already. */
  secret?: Secret;
  /** Whether a later line of the file sets the same variable. */
  isOverridden: boolean;
  /** For a use-only key that stays in its file: the variable that is to name the broker. */
  urlVariable?: string;
}

export interface EnvMove extends EnvFile {
  /** In the file's order. */
  leaving: Leaving[];
  /** The secrets of `leaving`, and then the remarks that hold one. */
  secrets: Secret[];
}

export async function planEnvFiles(
  project: Project,
  files: readonly EnvFile[],
  planning: Planning,
): Promise<EnvMove[]> {
  const moves: EnvMove[] = [];
  for (const file of files) {
    const folder = posix.dirname(file.file.name);
    const neighbours = files.filter(({ paths }) => paths.some((path) => posix.dirname(path) === folder));
    moves.push(await planEnvFile(project, file, neighbours, planning));
  }
  return moves;
}

async function planEnvFile(
  project: Project,
  own: EnvFile,
  neighbours: readonly EnvFile[],
  planning: Planning,
): Promise<EnvMove> {
  const { file, assignments } = own;
  const warn = (text: string): void => project.warn(`${file.name}: ${text}`);
  const folder = dirname(join(project.folder, file.name));
  const expands = !planning.inline && expandsDollars(folder);
  const moved = planning.references.get(file.name) ?? new Map<string, string>();
  const inFile = assignments.filter(({ value }) => targetOf(value)).map(({ name, value }) => [name, value] as const);
  const known = new Map([...inFile, ...moved]);
  const secretNamed = (name: string, value: string): Secret => {
    const secret = secretFor(project, file.name, name, expands ? value.replaceAll("\\$", "$") : value, known);
    return planning.inline ? { ...secret, withhold: false } : secret;
  };
  const spare = (label: string, field: string, value: string): Secret => {
    return { ...secretNamed("", value), label, field, isSpare: true };
  };

  async function withBroker(
    assignment: Assignment,
    secret: Secret,
  ): Promise<Omit<Leaving, "assignment" | "isOverridden">> {
    if (secret.replaces !== undefined) return { secret };
    const everyFile = neighbours.map((other) => other.assignments);
    const movedEarlier = [...planning.references]
      .filter(([path]) => posix.dirname(path) === posix.dirname(file.name))
      .flatMap(([, variables]) => [...variables].map(([name, value]) => ({ name, value })));
    const login = loginFor(secret, [...everyFile.flat(), ...movedEarlier], planning.containers);
    if (typeof login === "object") {
      const { broker } = login;
      const entry = `${secret.entry}-${slugOf(assignment.name)}`;
      const wasAgreed = planning.inline && entryAmong(planning.reached, entry)?.broker?.base_url === broker.base_url;
      const isTaken = await planning.offer(assignment.name, { broker, wasAgreed }, file.name);
      return { secret: isTaken ? { ...login, entry, joins: undefined } : secret };
    }

    const redirect = login ?? (planning.inline ? redirectFor : proxyFor)(assignment, assignments, everyFile);
    if (typeof redirect === "string") warn(`${assignment.name} will be readable, not use-only: ${redirect}.`);
    if (typeof redirect !== "object" || !(await planning.offer(assignment.name, redirect, file.name)))
      return { secret };
    const { broker, urlVariable } = redirect;
    const entry = `${entryNameFor(project, file.name)}-${broker.preset}`;
    return { secret: { ...secret, entry, joins: undefined, field: KEY_FIELD, useOnly: true, broker }, urlVariable };
  }

  const leaving: Leaving[] = [];
  const lastOf = new Map<string, Leaving | undefined>();
  // Going backwards, the value that counts is met before any that it overrides.
  for (const assignment of assignments.toReversed()) {
    const { name, value, line } = assignment;
    const isOverridden = lastOf.has(name);
    const last = lastOf.get(name);
    if (!isOverridden) lastOf.set(name, undefined);
    if (moved.has(name) && !last && isPlaceholder(folder, name, value)) continue;

    // An earlier line must go with the last, or the loader would fall back on it.
    const mustFollow = last !== undefined && !planning.inline && value !== "";
    const isConverted = !planning.inline && targetOf(value) !== undefined;
    if (!mustFollow && !isConverted && !holdsSecret(assignment)) {
      if (!planning.inline && holdsReference(value)) warn(`${name} has a reference in braces, which needs --env-file.`);
      if (isPublicName(name) && isSecretName(name) && /SECRET|PASS|^sk[-_]/.test(name + value) && value !== "") {
        warn(`${name} looks like a secret, but stays: its name makes it public, so it may be in the browser's code.`);
      }
      continue;
    }
    const reason = mustFollow ? undefined : reasonToLeave(assignment, own, folder, planning.inline);
    if (reason) warn(`${name} is left as it is: ${reason}.`);
    if (reason !== undefined) continue;

    let one: Leaving = { assignment, isOverridden };
    if (isOverridden && !isConverted) {
      const isRepeat = last?.assignment.value === value;
      one.secret = isRepeat ? last?.secret : spare(`${name} (line ${line})`, `${name}.line${line}`, value);
    } else if (!isConverted) {
      const secret = secretNamed(name, value);
      const renewed = newPasswordFor(secret, known.get(name));
      if (typeof renewed === "string") {
        warn(`${name} is left as it is: ${renewed}. ${HOW_TO_MOVE_A_LOGIN}`);
        continue;
      }
      one = { ...one, ...(renewed ? { secret: renewed } : await withBroker(assignment, secret)) };
    }
    if (!isOverridden) lastOf.set(name, one);
    leaving.unshift(one);
  }

  const secrets = [...new Set(leaving.flatMap(({ secret }) => secret ?? []))];
  for (const warning of own.warnings) {
    if (secrets.some(({ label }) => warning.startsWith(`${label},`))) warn(warning);
  }
  const lines = file.text.split("\n");
  for (const line of envFileWithReferences(file.text, () => "").clearedLines) {
    const remark = spare(`the remark on line ${line}`, `remark.line${line}`, "");
    secrets.push({ ...remark, value: lines[line - 1] ?? "", useOnly: true });
  }
  return { ...own, leaving, secrets };
}

/** Returns "" for a value that stays and needs no word, since it holds no secret of its own. */
function reasonToLeave(assignment: Assignment, own: EnvFile, folder: string, inline: boolean): string | undefined {
  const { name, value, start, end } = assignment;
  if (name.startsWith("COVAULT_")) return "it is a setting of Covault itself";
  if (!inline && changesHowProgramsRun(name)) return "it changes how programs run, so covault.toml may not set it";
  if (holdsReference(value)) return undefined;

  if (wouldBeExpanded(assignment, own, folder)) {
    if (inline) return "a loader would expand it, and `covault run` does not. Use {{ cvt://ENTRY/FIELD }} in it";
    const advice = "Give the secret part a variable of its own, or write \\$ for a dollar sign";
    return hasSecretOfItsOwn(assignment) ? `the app's loader expands it. ${advice}` : "";
  }
  // Node's dotenv ends a bare value at any #, and keeps the backslashes of \" and \\.
  const isReadOtherwise = /^[^"'`].*#|^".*\\["\\]/s.test(own.file.text.slice(start, end));
  if (!inline && isReadOtherwise && usesNodeDotenv(folder)) {
    return "dotenv does not read it as other loaders do. Put it in single quotes, as the app is to get it";
  }
  if (toUtf8(value).length > LIMITS.valueBytes) return `it is over ${LIMITS.valueBytes / 1024} KiB`;
  if (name.startsWith("DOTENV_PUBLIC_KEY")) return "it is dotenvx's public key";
  const kind = placeholderKind(value);
  return kind && `it looks like ${kind}`;
}

/** A bare $ is common in passwords. Unless the loader is known, it counts only before a command, or a name that is set. */
function wouldBeExpanded({ value, start }: Assignment, { file, assignments }: EnvFile, folder: string): boolean {
  if (/(?<!\\)\$\{\w/.test(value)) return true;
  const names = [...value.matchAll(/(?<!\\)\$(\w+)/g)].map(([, name = ""]) => name);
  if (names.length > 0 && expandsDollars(folder)) return true;
  if (file.text[start] === "'") return false;
  const isSet = (name: string): boolean => name in process.env || assignments.some((other) => other.name === name);
  // A name in capitals is a variable's, though the file that sets it may be another.
  return /(?<!\\)\$\(.+\)/.test(value) || names.some((name) => isSet(name) || /^[A-Z]+(_[A-Z\d]+)+$/.test(name));
}

/** Whether what is left of a value, without the variables in it, may still be a secret. */
export function hasSecretOfItsOwn({ name, value }: Assignment): boolean {
  const rest = value.replace(/\$\{\w+(?::?[-+?]([^}]*))?\}|\$\w+/g, "$1");
  const hasPassword = /:\/\/[^\s/:@]*:[^\s@]+@/.test(rest);
  return hasPassword || rest.split(/[^\w+=-]/).some(looksLikeKey) || (isSecretName(name) && /\w/.test(rest));
}
