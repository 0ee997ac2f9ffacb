// Remembers where each secret's line was, and how it was quoted, so that `init --undo` can give back the same file.
//
// Env files differ from one machine to the next, so this is kept beside the profiles and not in covault.toml. It holds
// no part of a value. Without it, the values still come back, at the top of their files.
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { writePrivateFile } from "../../node/private-file.ts";
import { profilesFile } from "../connection/profiles.ts";
import type { Spelling } from "./spelling.ts";

export interface Removal {
  variable: string;
  line: number;
  /** What led to the value, such as `export NAME=`. */
  before: string;
  /** The white space after the value. It has no line break if a remark followed, or the file ended. */
  after: string;
  spelling?: Spelling;
  /** The reference of a value that a later line overrode, which covault.toml does not have. */
  overridden?: string;
}

/** `envFile` is a real path. */
function layoutFile(envFile: string): string {
  return join(dirname(profilesFile()), "layouts", `${createHash("sha256").update(envFile).digest("hex")}.json`);
}

/** In the order in which they were made. */
export function readRemovals(envFile: string): Removal[] {
  try {
    return [...JSON.parse(readFileSync(layoutFile(envFile), "utf8"))];
  } catch {
    return [];
  }
}

export async function saveRemovals(envFile: string, removals: readonly Removal[]): Promise<void> {
  const path = layoutFile(envFile);
  if (removals.length === 0) return rmSync(path, { force: true });
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  await writePrivateFile(path, (write) => write(JSON.stringify(removals)));
}
