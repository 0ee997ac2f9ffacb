// Finds a project's env files, in its folder and in those below it.
import { type Dirent, existsSync, readdirSync } from "node:fs";
import { join, posix } from "node:path";
import { type Dotenv, parseDotenv } from "../../importers/env/dotenv.ts";
import { UnreadableFile } from "../../importers/text.ts";
import { MANIFEST_NAME } from "../project/root.ts";
import { isHome, type Project } from "./project.ts";
import { type ProjectFile, readProjectFile, unlessUnreadable } from "./project-file.ts";

const ENV_FILE = /^\.env($|[._-])|\.env$/;
/** Examples, encrypted files, and what editors and we ourselves leave behind. */
const NOT_FOR_LOADING =
  /(^|[._-])(examples?|samples?|template|tmpl|tpl|dist|defaults?|schema|vault|enc|gpg|age|sw[op]|part)($|[._-])/i;
/** The tools that own these read them directly, and do not look in the environment. */
const READ_DIRECTLY = [".envrc", ".dev.vars", ".env.keys"];
/** Hidden folders, other people's code, what a build makes, and the data of tests. */
const NOT_SEARCHED = /^\.|^(node_modules|vendor|venv|dist|build|target|(__)?fixtures(__)?|testdata)$|[\\:]/;
const SEARCH_DEPTH = 4;

export interface EnvFile extends Dotenv {
  file: ProjectFile;
  /** Its path from the project's root, and that of each link to it. */
  paths: string[];
}

/** Returns the project's folders, as paths from its root. One that is a repository or a project of its own is not one. */
export function foldersOf(root: string, folder = ".", depth = isHome(root) ? 0 : SEARCH_DEPTH): string[] {
  const below = childrenOf(join(root, folder))
    .filter((child) => depth > 0 && child.isDirectory() && !NOT_SEARCHED.test(child.name))
    .map((child) => posix.join(folder, child.name))
    .filter((path) => ![".git", MANIFEST_NAME].some((name) => existsSync(join(root, path, name))));
  return [folder, ...below.sort().flatMap((path) => foldersOf(root, path, depth - 1))];
}

export async function readEnvFiles(project: Project, folders: readonly string[]): Promise<EnvFile[]> {
  const files: EnvFile[] = [];
  for (const path of folders.flatMap((folder) => envFilesIn(project, folder))) {
    const read = await unlessUnreadable(project, path, () => readEnvFile(project, path));
    const known = files.find(({ file }) => file.path === read?.file.path);
    if (known) known.paths.push(path);
    else if (read) files.push(read);
  }
  return files;
}

function envFilesIn({ folder: root, warn }: Project, folder: string): string[] {
  // A Python virtual environment is often a folder named .env.
  const names = childrenOf(join(root, folder)).flatMap((child) => (child.isDirectory() ? [] : [child.name]));
  for (const name of names.filter((name) => READ_DIRECTLY.includes(name))) {
    warn(`${posix.join(folder, name)} is left as it is. The tool that reads it would not get its secrets otherwise.`);
  }
  return names
    .filter(isEnvFile)
    .sort()
    .map((name) => posix.join(folder, name));
}

export function isEnvFile(path: string): boolean {
  const name = posix.basename(path);
  return ENV_FILE.test(name) && !NOT_FOR_LOADING.test(name) && !/^\.env\.keys$|[\\:]/.test(name);
}

function childrenOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

function readEnvFile({ folder }: Project, path: string): EnvFile {
  const file = readProjectFile(folder, path);
  const dotenv = parseDotenv(file.text);
  if (dotenv.assignments.some(({ name }) => name === "sops_mac")) throw new UnreadableFile("SOPS has encrypted it.");
  return { file, paths: [path], ...dotenv };
}
