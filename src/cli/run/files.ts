// The files that last only as long as a run.

import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { CliError } from "../framework/errors.ts";
import { atEndOfRun } from "./cleanup.ts";

/** Makes a folder that only this user can enter. It is removed, with all that is in it, when the run ends. */
export function privateFolder(): string {
  let folder: string | undefined;
  // This comes first, so that no signal can fall between the two.
  atEndOfRun(() => {
    if (folder) rmSync(folder, { recursive: true, force: true });
  });
  folder = mkdtempSync(resolve(tmpdir(), "covault-"));
  return folder;
}

/** macOS allows no more, and Node would cut a longer path short without a word. */
const MAX_SOCKET_PATH_BYTES = 103;

/** Returns the path for a Unix socket in a new private folder. */
export function privateSocket(name: string): string {
  const path = join(privateFolder(), name);
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return path;
  throw new CliError("failed", "The temporary folder's path is too long for a socket.", "Set a shorter TMPDIR.");
}

/** Returns the path of a new file that holds `value`. It is named after the field, since some programs want `.json`. */
export function writeSecretFile(field: string, value: string): string {
  const name = field.replace(/^\.|[^\w.-]/g, "_");
  const path = join(privateFolder(), name);
  writeFileSync(path, value, { mode: 0o600, flag: "wx" });
  return path;
}
