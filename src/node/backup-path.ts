// A backup as a file on this machine.

import { createReadStream } from "node:fs";
import { open, stat } from "node:fs/promises";
import { linesIn } from "../protocol/backup-file.ts";
import { VaultError } from "../protocol/errors.ts";

export async function* linesOf(path: string): AsyncGenerator<string> {
  await refuseFolder(path);
  yield* linesIn(createReadStream(path));
}

/** A mistyped path must not put a backup over the root key, or over the database itself. */
export async function requireReplaceable(path: string): Promise<void> {
  await refuseFolder(path);
  const existing = await stat(path).catch(() => undefined);
  if (!existing?.size) return;
  const file = await open(path);
  const { buffer } = await file.read().finally(() => file.close());
  if (!buffer.toString("latin1").startsWith('{"covault_backup"')) {
    throw new VaultError("conflict", `${path} exists and is no backup, so it was not replaced.`);
  }
}

async function refuseFolder(path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isDirectory()) throw new VaultError("bad_request", `${path} is a folder, and a backup is one file.`);
}
