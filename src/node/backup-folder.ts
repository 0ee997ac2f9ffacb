// The folder in which the Node host keeps its daily backups.

import { createReadStream } from "node:fs";
import { mkdir, open, readdir, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { VaultError } from "../protocol/errors.ts";
import type { BackupStore } from "../vault/core/context.ts";
import { syncFolder } from "./data-folder.ts";

const PROBLEMS: Record<string, string> = {
  ENOSPC: "is on a disk that is full",
  EDQUOT: "is over its disk quota",
  EACCES: "is closed to the account that runs the vault",
  EROFS: "is read-only",
  EEXIST: "is not a folder",
  ENOTDIR: "is not a folder",
};

export function backupFolder(folder: string): BackupStore {
  const unfinishedPath = (name: string): string => join(folder, `${name}.part`);

  async function list(prefix: string): Promise<string[]> {
    const found = await readdir(folder, { withFileTypes: true }).catch((error) => {
      if (error.code === "ENOENT") return [];
      throw error;
    });
    return found.filter((item) => item.isFile() && item.name.startsWith(prefix)).map(({ name }) => name);
  }

  async function write(name: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const file = await open(unfinishedPath(name), "wx", 0o600);
    try {
      for await (const chunk of chunks) await file.appendFile(chunk);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(unfinishedPath(name), join(folder, name));
    syncFolder(folder);
  }

  async function remove(name: string): Promise<void> {
    await rm(unfinishedPath(name), { force: true });
    await rm(join(folder, name), { force: true });
  }

  return {
    list: (prefix) => list(prefix).catch(explain),
    write: (name, chunks) => write(name, chunks).catch(explain),
    read: (name) => createReadStream(join(folder, name)),
    remove: (name) => remove(name).catch(explain),
  };
}

function explain(error: NodeJS.ErrnoException): never {
  if (!error.syscall) throw error;
  const problem = PROBLEMS[error.code ?? ""] ?? "cannot be used";
  throw new VaultError("service_unavailable", `COVAULT_BACKUP_DIR ${problem} (${error.code}).`);
}
