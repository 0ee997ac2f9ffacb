// Finds the project that a folder is in.
import { existsSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { isHome } from "../init/project.ts";
import { counterpartInMainCheckout } from "./worktrees.ts";

export const MANIFEST_NAME = "covault.toml";

export interface Root {
  /** The real path of the project's top folder. */
  folder: string;
  /** Where its covault.toml is. A worktree that has none, since it is not yet committed, uses the main checkout's. */
  manifestFolder: string;
}

/** `start` is a real path. */
export function findRoot(start: string): Root | undefined {
  for (const folder of foldersUpFrom(start)) {
    const candidates = [folder, counterpartInMainCheckout(folder)];
    const manifestFolder = candidates.find((candidate) => candidate && existsSync(join(candidate, MANIFEST_NAME)));
    if (manifestFolder) return { folder, manifestFolder };
  }
  return undefined;
}

/** Returns the folder whose covault.toml a project's root uses, or is to have. */
export function manifestFolderOf(root: string): string {
  const found = findRoot(root);
  return found?.folder === root ? found.manifestFolder : root;
}

/** A repository is no part of a project around it, and what is under the home folder is no part of that. */
export function foldersUpFrom(folder: string): string[] {
  const parent = dirname(folder);
  const isTop = parent === folder || existsSync(join(folder, ".git")) || isHome(parent);
  return isTop ? [folder] : [folder, ...foldersUpFrom(parent)];
}

/** As covault.toml writes a path. The root itself is ".". */
export function pathFrom(root: string, path: string): string {
  return relative(root, path).replaceAll(sep, "/") || ".";
}
