// Tells whether two folders are the same place in two checkouts of one git repository.
//
// Anyone can ship a `.git` file that names a repository. So a worktree counts only if the repository lists it in turn.
import { lstatSync, readFileSync, realpathSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";

interface Place {
  /** The real path of the folder that all checkouts share, which is the main one's `.git`. */
  repository: string;
  /** From the top of the checkout. */
  path: string;
}

/** Both are real paths. */
export function isSamePlaceInRepository(first: string, second: string): boolean {
  const place = placeOf(first);
  const other = place && placeOf(second);
  return other !== undefined && other.repository === place?.repository && other.path === place.path;
}

export function counterpartInMainCheckout(folder: string): string | undefined {
  const place = placeOf(folder);
  return place && basename(place.repository) === ".git" ? join(dirname(place.repository), place.path) : undefined;
}

function placeOf(folder: string, top = folder): Place | undefined {
  try {
    const dotGit = join(top, ".git");
    const stats = lstatSync(dotGit, { throwIfNoEntry: false });
    if (!stats) return dirname(top) === top ? undefined : placeOf(folder, dirname(top));
    if (stats.isDirectory()) return { repository: dotGit, path: relative(top, folder) };
    const repository = stats.isFile() ? repositoryThatLists(dotGit) : undefined;
    return repository === undefined ? undefined : { repository, path: relative(top, folder) };
  } catch {
    return undefined;
  }
}

/** A worktree's `.git` file names REPOSITORY/worktrees/ID, in which the file `gitdir` names that `.git` file. */
function repositoryThatLists(dotGit: string): string | undefined {
  const [, named] = /^gitdir: (.+)/.exec(readFileSync(dotGit, "utf8")) ?? [];
  if (!named) return undefined;
  const record = realpathSync(resolve(dirname(dotGit), named));
  if (basename(dirname(record)) !== "worktrees") return undefined;
  const listed = resolve(record, readFileSync(join(record, "gitdir"), "utf8").trimEnd());
  return realpathSync(listed) === dotGit ? dirname(dirname(record)) : undefined;
}
