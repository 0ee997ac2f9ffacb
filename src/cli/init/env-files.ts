// Finds the secrets in a project's env files, and works out the text that replaces each file.
import { type Dirent, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type Assignment, type Dotenv, parseDotenv } from "../../importers/env/dotenv.ts";
import { envFileWithReferences, holdsSecret } from "../../importers/env/references.ts";
import { placeholderKind } from "../../importers/placeholders.ts";
import { UnreadableFile } from "../../importers/text.ts";
import { REFERENCE_SCHEME, referenceTo } from "../../protocol/references.ts";
import { type Move, type Place, type PlaceOf, type Secret, slugOf } from "./plan.ts";
import type { Project } from "./project.ts";
import { type ProjectFile, readProjectFile, unlessUnreadable } from "./project-file.ts";
import { KEY_FIELD, type Redirect, redirectFor } from "./services.ts";

const ENV_FILE = /^\.env($|[._-])|\.env$/;
/** Examples, encrypted files, and what editors and we ourselves leave behind. */
const NOT_FOR_LOADING =
  /(^|[._-])(examples?|samples?|template|tmpl|tpl|dist|defaults?|schema|vault|enc|gpg|age|sw[op]|part)($|[._-])/i;
/** The tools that own these read them directly, so a reference in one would never be filled in. */
const READ_DIRECTLY = [".envrc", ".dev.vars", ".env.keys"];
const COMPOSE_FILES = ["compose.yaml", "compose.yml", "docker-compose.yaml", "docker-compose.yml"];
const NOT_SEARCHED = /^(\.|node_modules$|vendor$)/;
const SEARCH_DEPTH = 2;

type EnvFile = Dotenv & { file: ProjectFile };

/** Asks whether a key is to go behind the broker. */
export type Offer = (variable: string, redirect: Redirect) => Promise<boolean>;

export async function planEnvFiles(project: Project, offer: Offer): Promise<Move[]> {
  const files: EnvFile[] = [];
  for (const name of envFilesIn(project.folder)) {
    const read = await unlessUnreadable(project, name, () => readEnvFile(project, name));
    const isLinkToKnown = files.some(({ file }) => file.path === read?.file.path);
    if (read && !isLinkToKnown) files.push(read);
  }
  warnOfOtherFiles(project);

  const moves: Move[] = [];
  for (const file of files) moves.push(await planEnvFile(project, file, files, offer));
  return moves;
}

function envFilesIn(folder: string): string[] {
  // A Python virtual environment is often a folder named .env.
  const names = childrenOf(folder).flatMap((child) => (child.isDirectory() ? [] : [child.name]));
  return names.filter((name) => ENV_FILE.test(name) && !NOT_FOR_LOADING.test(name) && name !== ".env.keys").sort();
}

function childrenOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

function readEnvFile({ folder }: Project, name: string): EnvFile {
  const file = readProjectFile(folder, name);
  const dotenv = parseDotenv(file.text);
  if (dotenv.assignments.some(({ name }) => name === "sops_mac")) throw new UnreadableFile("SOPS has encrypted it.");
  return { file, ...dotenv };
}

function warnOfOtherFiles({ folder, warn }: Project): void {
  for (const name of READ_DIRECTLY.filter((name) => existsSync(join(folder, name)))) {
    warn(`${name} is left as it is. The tool that reads it would not fill in a reference.`);
  }
  for (const name of COMPOSE_FILES.filter((name) => existsSync(join(folder, name)))) {
    if (!readFileSync(join(folder, name), "utf8").includes("env_file")) continue;
    warn(`${name} has env_file, which would hand a container the references. List the names under environment.`);
  }

  function searchBelow(parent: string, depth: number): void {
    for (const child of childrenOf(join(folder, parent))) {
      if (!child.isDirectory() || NOT_SEARCHED.test(child.name)) continue;
      const path = join(parent, child.name);
      if (envFilesIn(join(folder, path)).length > 0) warn(`${path} has env files too. Run \`covault init\` there.`);
      if (depth > 1) searchBelow(path, depth - 1);
    }
  }
  searchBelow("", SEARCH_DEPTH);
}

async function planEnvFile(project: Project, own: EnvFile, all: readonly EnvFile[], offer: Offer): Promise<Move> {
  const { file, assignments } = own;
  const warn = (text: string): void => project.warn(`${file.name}: ${text}`);
  const entry = [project.name, slugOf(file.name.replace(/^\.env|\.env$/, ""))].filter(Boolean).join("-");
  const everyFile = all.map((other) => other.assignments);
  /** By where the value starts in the text. */
  const secrets = new Map<number, Secret>();
  /** The key whose broker each base-URL variable is to name. */
  const addresses = new Map<string, Secret>();

  // Going backwards, the value that counts is met before any that it overrides.
  for (const assignment of assignments.toReversed()) {
    const { name, value, line, start } = assignment;
    const reason = reasonToLeave(assignment, own);
    if (reason) warn(`${name} is left as it is: ${reason}.`);
    if (reason || !holdsSecret(assignment)) continue;

    const last = assignments.findLast((other) => other.name === name) ?? assignment;
    if (last !== assignment) {
      const overridden = { label: `${name} (line ${line})`, entry, field: `${name}.line${line}`, value };
      secrets.set(start, (last.value === value && secrets.get(last.start)) || overridden);
      continue;
    }

    const redirect = redirectFor(assignment, assignments, everyFile);
    if (typeof redirect === "string") warn(`${name} will be readable, not use-only: ${redirect}.`);
    if (typeof redirect === "object" && (await offer(name, redirect))) {
      const { broker, urlVariable } = redirect;
      const key = { label: name, entry: `${entry}-${broker.preset}`, field: KEY_FIELD, value, useOnly: true, broker };
      secrets.set(start, key);
      addresses.set(urlVariable, key);
    } else {
      // The vault would take a field named totp for the seed of a one-time password.
      secrets.set(start, { label: name, entry, field: name === "totp" ? "totp.value" : name, value });
    }
  }
  const inOrder = [...new Set(secrets.values())].reverse();
  for (const warning of own.warnings) {
    if (inOrder.some(({ label }) => warning.startsWith(`${label},`))) warn(warning);
  }

  const lines = file.text.split("\n");
  const remarks = envFileWithReferences(file.text, () => "").clearedLines.map((line): Secret => {
    const value = lines[line - 1] ?? "";
    return { label: `the remark on line ${line}`, entry, field: `remark.line${line}`, value, useOnly: true };
  });

  function rewrite(placeOf: PlaceOf): string {
    const { text } = envFileWithReferences(file.text, (_name, { start, end }) => {
      const secret = secrets.get(start);
      if (!secret) return file.text.slice(start, end);
      return secret.broker ? brokerReference(placeOf(secret), "key") : referenceTo(placeOf(secret), secret.field);
    });
    let result = text;
    for (const [variable, key] of addresses) {
      result = withVariable(result, variable, brokerReference(placeOf(key), "url"), key.label);
    }
    return result;
  }
  return { file, secrets: [...inOrder, ...remarks], rewrite };
}

function reasonToLeave(assignment: Assignment, own: EnvFile): string | undefined {
  const { name, value } = assignment;
  if (wouldBeExpanded(assignment, own)) {
    return "a loader would expand it, and `covault run` does not. Write it out, or use {{ cvt://ENTRY/FIELD }} in it";
  }
  if (!holdsSecret(assignment)) return undefined;
  if (name.startsWith("COVAULT_")) return "it is a setting of Covault itself";
  if (name.startsWith("DOTENV_PUBLIC_KEY")) return "it is dotenvx's public key";
  const kind = placeholderKind(value);
  return kind && `it looks like ${kind}`;
}

/** A bare $ is common in passwords, so it counts only before a command, or a name that is likely to be set. */
function wouldBeExpanded({ value, start }: Assignment, { file, assignments }: EnvFile): boolean {
  if (/(?<!\\)\$\{\w/.test(value)) return true;
  if (file.text[start] === "'") return false;
  const names = [...value.matchAll(/(?<!\\)\$(\w+)/g)].map(([, name = ""]) => name);
  const isSet = (name: string): boolean => name in process.env || assignments.some((other) => other.name === name);
  return /(?<!\\)\$\(.+\)/.test(value) || names.some(isSet);
}

function brokerReference(place: Place, part: "url" | "key"): string {
  return referenceTo(place, part).replace(REFERENCE_SCHEME, "cvt+broker://");
}

/** Sets a variable where the text already has it, or else on a new line after `neighbour`. */
function withVariable(text: string, name: string, value: string, neighbour: string): string {
  const { assignments } = parseDotenv(text);
  const existing = assignments.findLast((other) => other.name === name);
  if (existing) {
    const rest = text.slice(existing.end);
    return text.slice(0, existing.start) + value + (rest.startsWith("#") ? " " : "") + rest;
  }

  const lines = text.split("\n");
  const line = assignments.findLast((other) => other.name === neighbour)?.line ?? lines.length;
  const [lead] = /^\s*(export\s+)?/.exec(lines[line - 1] ?? "") ?? [""];
  return lines.toSpliced(line, 0, `${lead}${name}=${value}`).join("\n");
}
