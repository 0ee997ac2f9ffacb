// Finds the plain copies of moved secrets that remain, as in an editor's backup of an env file, or in git's history.

import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join, posix } from "node:path";
import { note, someOf } from "../framework/output.ts";
import { inheritableEnvironment } from "../framework/own-secrets.ts";
import { withSecretParts } from "../run/secret-parts.ts";
import type { Move, Secret } from "./plan.ts";
import type { Project } from "./project.ts";
import type { ProjectFile } from "./project-file.ts";

/** A shorter value turns up in other text by chance. */
const MIN_TRACED_CHARS = 12;
const MAX_BYTES = 2 ** 20;

/** It looks in the rewritten files, in those beside them, and at the top of the project. `covault scan` goes further. */
export function warnOfCopies({ folder, warn }: Project, moves: readonly Pick<Move, "file" | "secrets">[]): void {
  const traced = moves.flatMap(({ secrets }) => secrets).filter(({ value }) => value.length >= MIN_TRACED_CHARS);
  if (traced.length === 0) return;

  const folders = new Set([".", ...moves.map(({ file }) => posix.dirname(file.name))]);
  const names = [...folders].flatMap((path) => readdirSync(join(folder, path)).map((name) => posix.join(path, name)));
  for (const name of names) {
    const text = textOf(join(folder, name));
    const labels = new Set(traced.filter((secret) => holds(text, secret)).map(({ label }) => label));
    if (labels.size > 0) warn(`${name} still has a plain copy of ${someOf([...labels])}. Remove it by hand.`);
  }
}

/** A login's password may be percent-encoded, as it was in its URL. */
function holds(text: string, { value, loginUrl }: Secret): boolean {
  return (loginUrl ? withSecretParts(loginUrl) : [value]).some((form) => text.includes(form));
}

/** `stored` has the values that the project's variables get from the vault already. */
export function warnOfReadableCopies(
  { warn }: Project,
  secrets: readonly Secret[],
  stored: readonly Pick<Secret, "label" | "entry" | "value" | "withhold">[],
): void {
  const readable = [...secrets.filter(({ useOnly }) => !useOnly), ...stored];
  for (const hidden of secrets.filter(({ broker }) => broker)) {
    const copies = readable.filter(({ value }) => withSecretParts(value).some((part) => holds(part, hidden)));
    if (copies.length === 0) continue;
    const what = hidden.loginUrl ? `The password of ${hidden.label}` : hidden.label;
    const where = someOf(copies.map(({ label, entry }) => `${label} of ${entry}`));
    const when = copies.every(({ withhold }) => withhold) ? " under a lease" : "";
    warn(`${what} is also in ${where}, where the agent can still read it${when}.`);
  }
}

/** A folder, a large file or one that cannot be read counts as empty. */
function textOf(path: string): string {
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size <= MAX_BYTES ? readFileSync(path, "utf8").replaceAll("\r\n", "\n") : "";
  } catch {
    return "";
  }
}

export function warnOfGit({ folder }: Project, moves: readonly Pick<Move, "file" | "secrets">[]): void {
  for (const { file, secrets } of moves) {
    if (secrets.length === 0 || !gitHasHeld(folder, file)) continue;
    note(`git has held ${file.name}, so its secrets may be in every clone.`, "Rotate them at their services.");
  }
}

/** Whether the index, or any commit that a ref or the reflog leads to, has the file. False if there is no git. */
function gitHasHeld(folder: string, { name, path }: ProjectFile): boolean {
  return [...new Set([join(folder, name), path])].some((file) => {
    const finds = (...args: string[]): boolean => {
      const command = ["--literal-pathspecs", "-c", "core.fsmonitor=false", ...args, "--", basename(file)];
      const env = inheritableEnvironment();
      return Boolean(spawnSync("git", command, { cwd: dirname(file), env, encoding: "utf8" }).stdout);
    };
    return finds("ls-files") || finds("rev-list", "--all", "--reflog", "--full-history", "--max-count=1");
  });
}
