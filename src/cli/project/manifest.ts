// A project's covault.toml, which says for each env file which secrets have left it and where they are.
//
// The file may come from a stranger's repository. So it holds nothing but references: no vault, no profile, no value.
import { rmSync } from "node:fs";
import { createRequire } from "node:module";
import { join, posix } from "node:path";
import { isMap } from "../../importers/json.ts";
import { UnreadableFile } from "../../importers/text.ts";
import { isPublicName } from "../../protocol/plain-settings.ts";
import { BROKER_SCHEME, parseReference, REFERENCE_SCHEME, type Reference } from "../../protocol/references.ts";
import { CliError } from "../framework/errors.ts";
import { type ProjectFile, readProjectFile, replaceProjectFile } from "../init/project-file.ts";
import { changesHowProgramsRun } from "../run/unsafe-variables.ts";
import { MANIFEST_NAME } from "./root.ts";

const HEADER = `# Where this project's secrets are in Covault, by the env file that each came from. It holds no secret, so commit it.
# \`covault run -- COMMAND\` gives them to a command.
`;
export const ANY_SCHEME = /^cvt(\+(file|broker))?:\/\//;
export const VARIABLE_NAME = /^[\w.-]+$/;

/** The reference of each variable, by the path of its env file from the project's root, with forward slashes. */
export type References = Map<string, Map<string, string>>;

export interface Manifest {
  file: ProjectFile;
  references: References;
}

/** Every `covault run` loads this file, and one outside a project should not wait for the library. */
function toml(): typeof import("smol-toml") {
  return createRequire(import.meta.url)("smol-toml");
}

/** Reads a reference of any scheme. */
export function targetOf(reference: string): Reference | undefined {
  return ANY_SCHEME.test(reference) ? parseReference(reference.replace(ANY_SCHEME, REFERENCE_SCHEME)) : undefined;
}

/** Whether a reference gives an address on loopback: that of a key's listener, or the URL of a login's relay. */
export function isBrokerUrl(reference: string): boolean {
  return reference.startsWith(BROKER_SCHEME) && reference.endsWith("/url");
}

/** A file that does not exist reads as empty. */
export function readManifest(root: string): Manifest {
  try {
    const file = readProjectFile(root, MANIFEST_NAME);
    return { file, references: parseManifest(file.text) };
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error;
    throw new CliError("usage", `${join(root, MANIFEST_NAME)}: ${error.message}`, "Correct the file, and try again.");
  }
}

/** No error quotes a value, in case a secret was pasted there. */
function parseManifest(text: string): References {
  const { secrets = {}, ...others } = parseToml(text);
  if (!isMap(secrets) || Object.keys(others).length > 0) {
    throw new UnreadableFile('It may hold only tables such as [secrets.".env"].');
  }

  const references: References = new Map();
  for (const [path, table] of Object.entries(secrets)) {
    if (!isMap(table) || !isPathInside(path)) {
      throw new UnreadableFile('Each table must name an env file in the project, as [secrets."api/.env"] does.');
    }
    const variables = new Map<string, string>();
    for (const [name, reference] of Object.entries(table)) {
      if (!VARIABLE_NAME.test(name)) throw new UnreadableFile(`A key under ${path} is not a variable's name.`);
      const danger = dangerOfSetting(name);
      if (danger) throw new UnreadableFile(`It may not set ${name}, which ${danger}.`);
      if (typeof reference !== "string" || !targetOf(reference)) {
        throw new UnreadableFile(`${name} under ${path} is not a reference, such as "cvt://ENTRY/FIELD".`);
      }
      variables.set(name, reference);
    }
    references.set(path, variables);
  }
  return references;
}

/** Returns why the file may not set a variable, if it may not. */
export function dangerOfSetting(variable: string): string | undefined {
  if (isPublicName(variable)) return "is copied into the browser's code";
  return changesHowProgramsRun(variable) ? "changes how programs run" : undefined;
}

function parseToml(text: string): Record<string, unknown> {
  try {
    return toml().parse(text);
  } catch (error) {
    throw new UnreadableFile(
      error instanceof toml().TomlError ? `Line ${error.line} is not valid TOML.` : "It is not TOML.",
    );
  }
}

function isPathInside(path: string): boolean {
  return !/[\\:\0]/.test(path) && path.split("/").every((part) => !["", ".", ".."].includes(part));
}

/** Writes the file afresh if `edit` changes its references, and removes it if none is left. */
export async function updateManifest(root: string, edit: (references: References) => void): Promise<void> {
  const { file, references } = readManifest(root);
  const before = textOf(references);
  edit(references);
  const text = textOf(references);
  if (text === before) return;
  if (foldersWithSecrets(references).length === 0) rmSync(join(root, MANIFEST_NAME));
  else await replaceProjectFile(file, text);
}

function textOf(references: References): string {
  const tables = [...references]
    .filter(([, variables]) => variables.size > 0)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([path, variables]) => [path, Object.fromEntries(variables)]);
  return `${HEADER}\n${toml()
    .stringify({ secrets: Object.fromEntries(tables) })
    .trimEnd()}\n`;
}

export function setReference(references: References, path: string, variable: string, reference: string): void {
  references.set(path, (references.get(path) ?? new Map<string, string>()).set(variable, reference));
}

/** Returns the folders that have secrets, from the root, which is ".". */
export function foldersWithSecrets(references: References): string[] {
  const paths = [...references].filter(([, variables]) => variables.size > 0).map(([path]) => path);
  return [...new Set(paths.map((path) => posix.dirname(path)))];
}

/** Returns `folder`, or the nearest one above it that has secrets. */
export function nearestWithSecrets(references: References, folder: string): string | undefined {
  if (foldersWithSecrets(references).includes(folder)) return folder;
  return folder === "." ? undefined : nearestWithSecrets(references, posix.dirname(folder));
}
