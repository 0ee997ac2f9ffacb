// Remembers where each secret's line was, and how it was quoted, so that `init --undo` can give back the same file.
//
// Env files differ from one machine to the next, so this is kept beside the profiles and not in covault.toml. It holds
// no part of a value. Without it, the values still come back, at the top of their files.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { UnreadableFile } from "../../importers/text.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import { profilesFile } from "../connection/profiles.ts";
import type { ProjectFile } from "./project-file.ts";
import type { Spelling } from "./spelling.ts";

export interface Removal {
  variable: string;
  line: number;
  /** What led to the value, such as `export NAME=`. */
  before: string;
  /** The white space after the value. It has no line break if a remark followed, or the file ended. */
  after: string;
  /** How many line breaks left with it. The default is 1. */
  height?: number;
  spelling?: Spelling;
  /** The reference of a value that a later line overrode, which covault.toml does not have. */
  overridden?: string;
}

/**
 * A removal's line counts the lines that are to come back before it. `gaps` has those of them that have not, in the order
 * in which they were due. Returns the removal and the gaps, renumbered so that it comes back first.
 */
export function aheadOfGaps(removal: Removal, gaps: readonly Removal[]): [Removal, Removal[]] {
  let { line } = removal;
  const renumbered: Removal[] = [];
  for (const gap of gaps.toReversed()) {
    const isAbove = gap.line < line;
    if (isAbove) line = Math.max(gap.line, line - (gap.height ?? 1));
    renumbered.unshift(isAbove ? gap : { ...gap, line: gap.line + (removal.height ?? 1) });
  }
  return [{ ...removal, line }, renumbered];
}

/** Returns the gaps that may yet be filled, as removals from the file as it is now. */
export function removalsStillDue(gaps: readonly Removal[], isDue: (variable: string) => boolean): Removal[] {
  const due: Removal[] = [];
  let dropped: Removal[] = [];
  for (const gap of gaps) {
    if (!isDue(gap.variable)) {
      dropped.push(gap);
      continue;
    }
    const [removal, renumbered] = aheadOfGaps(gap, dropped);
    due.unshift(removal);
    dropped = renumbered;
  }
  return due;
}

/** `file` is a real path. */
function layoutFile(file: string, ending = "json"): string {
  return join(dirname(profilesFile()), "layouts", `${createHash("sha256").update(file).digest("hex")}.${ending}`);
}

/** In the order in which they were made. */
export function readRemovals(file: string): Removal[] {
  try {
    return [...JSON.parse(readFileSync(layoutFile(file), "utf8"))];
  } catch {
    return [];
  }
}

/** An empty list only notes that secrets have left the file, as for an MCP config. */
export function saveRemovals(file: string, removals: readonly Removal[]): Promise<void> {
  return save(layoutFile(file), JSON.stringify(removals));
}

async function save(path: string, text: string): Promise<void> {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  await writePrivateFile(path, (write) => write(text));
}

export function forgetRemovals(file: string): void {
  rmSync(layoutFile(file), { force: true });
}

/** Keeps the text of a config that was there before `init`, but had nothing in it, such as `{"mcpServers": {}}`. */
export function saveBlank(file: string, text: string): Promise<void> {
  return save(layoutFile(file, "blank"), text);
}

/** Returns that text, and forgets it. */
export function takeBlank(file: string): string | undefined {
  const path = layoutFile(file, "blank");
  const text = existsSync(path) ? readFileSync(path, "utf8") : undefined;
  rmSync(path, { force: true });
  return text;
}

/** A link may be a stranger's, and must not get a secret written into a file that is published. */
export function requireRestorable({ path }: ProjectFile, isOfItsKind: boolean): void {
  if (isOfItsKind || existsSync(layoutFile(path))) return;
  throw new UnreadableFile("It is a link to another kind of file, which `covault init` took no secret out of.");
}
