// Reads what the next commit would add or change, from git's index and not from the work tree.
import { spawn } from "node:child_process";
import { buffer } from "node:stream/consumers";
import { CliError } from "../framework/errors.ts";
import { inheritableEnvironment } from "../framework/own-secrets.ts";

export interface StagedFile {
  /** From the top of the repository. */
  path: string;
  read(): AsyncIterable<Uint8Array>;
}

const LIST_CHANGES = "diff --cached --raw -z --no-abbrev --no-renames --no-relative --diff-filter=AMT".split(" ");
/** A change, as in `:100644 100644 OLD NEW M`, and its path. The groups are the new mode, the new blob and the path. */
const CHANGE = /:\d+ (\d+) \w+ (\w+) \w\0([^\0]*)\0/g;
const SUBMODULE_MODE = "160000";

export async function stagedFiles(pathspecs: readonly string[]): Promise<StagedFile[]> {
  const listing = await buffer(git([...LIST_CHANGES, "--", ...pathspecs]));
  return [...listing.toString().matchAll(CHANGE)]
    .filter(([, mode]) => mode !== SUBMODULE_MODE)
    .map(([, , blob = "", path = ""]) => ({ path, read: () => git(["cat-file", "blob", blob]) }));
}

/** Yields git's output, and throws at the end if git failed. */
async function* git(args: string[]): AsyncGenerator<Uint8Array> {
  const child = spawn("git", args, { stdio: ["ignore", "pipe", "ignore"], env: inheritableEnvironment() });
  const status = new Promise((resolve) => child.on("close", resolve).on("error", resolve));
  yield* child.stdout;
  if ((await status) === 0) return;
  const hint = "Run this in a git repository, with git installed. `git status` may say more.";
  throw new CliError("usage", "Git could not show what is staged.", hint);
}
