// Reads the project's settings and templates. Source code and docs are left out: a reference there is mostly an example.
import { readFileSync, statSync } from "node:fs";
import { basename } from "node:path";
import { type Assignment, parseDotenv } from "../../importers/env/dotenv.ts";
import { decodeText, UnreadableFile } from "../../importers/text.ts";
import { MANIFEST_NAME } from "../project/root.ts";
import { filesUnder, projectFolder } from "../scan/files.ts";

const ENV_FILE = /^\.env(\..+)?$|\.env$|^\.dev\.vars$/;
const SETTINGS_FILE = /\.(jsonc?|ya?ml|toml|ini|conf|properties|tpl|tmpl|template)$/;
const FOLDER_LEVELS = 4;
const LARGEST_BYTES = 2 ** 20;

export interface ProjectFile {
  path: string;
  text: string;
  /** Only for an env file. */
  assignments?: Assignment[];
}

export interface Project {
  files: ProjectFile[];
  unread: string[];
}

export function readProject(): Project {
  const project: Project = { files: [], unread: [] };
  const unreadable = (path: string): unknown => project.unread.push(path);

  for (const path of filesUnder([projectFolder()], { unreadable, depth: FOLDER_LEVELS })) {
    const isEnvFile = ENV_FILE.test(basename(path));
    // covault.toml has a check of its own.
    if (basename(path) === MANIFEST_NAME) continue;
    if (!isEnvFile && !SETTINGS_FILE.test(path)) continue;
    try {
      if (statSync(path).size > LARGEST_BYTES) continue;
      const { text } = decodeText(readFileSync(path));
      project.files.push({ path, text, assignments: isEnvFile ? parseDotenv(text).assignments : undefined });
    } catch (error) {
      // Another kind of file may be meant to be in some other encoding.
      if (isEnvFile || !(error instanceof UnreadableFile)) unreadable(path);
    }
  }
  return project;
}
