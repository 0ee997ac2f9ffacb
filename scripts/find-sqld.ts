// Finds the program sqld, the libSQL server.

import { accessSync, constants, statSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";

const PACKAGED_SQLD = `node_modules/@sqld/${process.platform}-${process.arch}/sqld`;

/** Prefers the user's own sqld to the npm package, which a third party publishes. */
function lookForSqld({ SQLD_PATH, PATH = "" }: NodeJS.ProcessEnv): string | undefined {
  if (SQLD_PATH) {
    if (!isProgram(SQLD_PATH)) throw new Error(`SQLD_PATH names ${SQLD_PATH}, which is not a program.`);
    return resolve(SQLD_PATH);
  }
  // npm puts the package's own copy at the front of PATH.
  const folders = PATH.split(delimiter).filter((folder) => folder && !folder.includes("node_modules"));
  const found = [...folders.map((folder) => join(folder, "sqld")), PACKAGED_SQLD].find(isProgram);
  return found && resolve(found);
}

export function findSqld(env: NodeJS.ProcessEnv = process.env): string {
  const found = lookForSqld(env);
  if (!found) throw new Error("There is no sqld for this platform. Set SQLD_PATH or LIBSQL_URL, or use npm start.");
  return found;
}

/** There is no build of it for Windows. */
export function hasSqld(): boolean {
  return lookForSqld(process.env) !== undefined;
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
