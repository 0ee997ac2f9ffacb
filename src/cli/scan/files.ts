// Lists the files under some paths.
import { existsSync, lstatSync, readdirSync, realpathSync, statSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { profilesFile } from "../connection/profiles.ts";

const SKIPPED_FOLDERS = new Set([".git", "node_modules"]);

export interface Walk {
  /** Hears of a file or folder that could not be looked at. */
  unreadable(path: string, error: unknown): void;
  /** Hears of a link, a device or a file of profiles that was passed over. */
  skipped?(path: string): void;
  /** How many levels of folders to open. */
  depth?: number;
}

/** Returns the top of the git repository that we are in, or else the current folder, as a relative path. */
export function projectFolder(): string {
  for (let folder = process.cwd(); folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, ".git"))) return relative(".", folder) || ".";
  }
  return ".";
}

/** Whether a path leads into the folder where Covault keeps its tokens. */
export function isInProfiles(path: string): boolean {
  const real = (given: string): string => (existsSync(given) ? realpathSync(given) : given);
  const target = real(path);
  return target === real(profilesFile()) || `${target}${sep}`.startsWith(`${real(dirname(profilesFile()))}${sep}`);
}

/** Yields each file once. A path that is given may be a link or a pipe, but no link below it is followed. */
export function* filesUnder(paths: readonly string[], walk: Walk): Generator<string> {
  const seen = new Set<string>();

  function* visit(path: string, level: number): Generator<string> {
    try {
      const isGiven = level === 0;
      const stats = isGiven ? statSync(path) : lstatSync(path);
      const isOrdinary = stats.isFile() || stats.isDirectory();
      if (!isOrdinary) {
        if (isGiven) yield path;
        else walk.skipped?.(path);
        return;
      }
      if (isInProfiles(path)) return walk.skipped?.(path);

      const real = realpathSync(path);
      if (seen.has(real)) return;
      seen.add(real);

      if (stats.isFile()) return yield path;
      if (level === walk.depth) return;
      for (const name of readdirSync(path).sort()) {
        if (!SKIPPED_FOLDERS.has(name)) yield* visit(join(path, name), level + 1);
      }
    } catch (error) {
      walk.unreadable(path, error);
    }
  }

  for (const path of paths) yield* visit(path, 0);
}
