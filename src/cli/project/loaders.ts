// What the loaders of env files do: which files make up an environment, and which of them wins.
import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseDotenv, variablesOf } from "../../importers/env/dotenv.ts";
import { holdsReference } from "../../importers/env/references.ts";
import { objectOf } from "../../importers/json.ts";
import { decodeText, UnreadableFile } from "../../importers/text.ts";

export const DEVELOPMENT = "development";
const EXAMPLE_FILES = [".env.example", ".env.sample", ".env.template"];

/** Returns the files of an environment, with the one that wins last. */
export function envFilesFor(folder: string, environment: string): string[] {
  const own = `.env.${environment}`;
  if (!uses(folder, "next")) return [".env", ".env.local", own, `${own}.local`];
  // Next puts .env.local above the environment's file, where Vite puts it below, and leaves it out of tests.
  return environment === "test" ? [".env", own, `${own}.local`] : [".env", own, ".env.local", `${own}.local`];
}

/** Returns "production" for `.env.production.local`, and undefined for a file of no one environment. */
export function environmentOf(fileName: string): string | undefined {
  const [, name] = /^\.env\.(.+?)(\.local)?$/.exec(fileName) ?? [];
  return name === "local" ? undefined : name;
}

/** Whether the folder's loader is known to replace `$NAME`, and to read `\$` as a dollar sign. */
export function expandsDollars(folder: string): boolean {
  return ["next", "vite", "dotenv-expand"].some((name) => uses(folder, name));
}

export function usesNodeDotenv(folder: string): boolean {
  return expandsDollars(folder) || uses(folder, "dotenv");
}

function uses(folder: string, name: string): boolean {
  const hasConfig = ["js", "mjs", "ts", "mts"].some((ending) => existsSync(join(folder, `${name}.config.${ending}`)));
  const { dependencies, devDependencies } = packageOf(folder);
  const packages = { ...objectOf(dependencies), ...objectOf(devDependencies) };
  return hasConfig || name in packages || `@${name}/env` in packages;
}

/** A package.json that is missing or broken reads as empty. */
export function packageOf(folder: string): Record<string, unknown> {
  try {
    return objectOf(JSON.parse(textOf(join(folder, "package.json"))));
  } catch {
    return {};
  }
}

/** A pipe is never opened, since its text is meant for the app. */
export function textOf(path: string): string {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return "";
  try {
    return decodeText(readFileSync(path)).text;
  } catch (error) {
    throw error instanceof UnreadableFile ? new UnreadableFile(`${path}: ${error.message}`) : error;
  }
}

/** Returns what an env file sets. Loaders skip a line that they cannot read, so then this goes line by line too. */
export function variablesIn(path: string): Map<string, string> {
  const text = textOf(path);
  return tryVariables(text) ?? new Map(text.split("\n").flatMap((line) => [...(tryVariables(line) ?? [])]));
}

function tryVariables(text: string): Map<string, string> | undefined {
  try {
    return variablesOf(parseDotenv(text));
  } catch {
    return undefined;
  }
}

/** Whether a value only holds a secret's place, as in a file that was copied from `.env.example`. */
export function isPlaceholder(folder: string, variable: string, value: string): boolean {
  return value === "" || EXAMPLE_FILES.some((name) => variablesIn(join(folder, name)).get(variable) === value);
}

/** Whether a value that has been written into an env file comes ahead of the secret that left that file. */
export function replacesSecret(envFile: string, variable: string, value = ""): boolean {
  return !holdsReference(value) && !isPlaceholder(dirname(envFile), variable, value);
}

/** Whether a file is for production or staging, as `.env.prod`, `staging.env` and `production/.env` are. */
export function isWithheld(path: string): boolean {
  const inFolder = /(^|\/)(prod|production|staging)\//i;
  const inName = /(^|[/._-])(prod(uction)?|preprod|live|stag(e|ing))([._-][^/]*)?$/i;
  return inFolder.test(path) || inName.test(path);
}
