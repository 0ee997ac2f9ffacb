// Says what is wrong with a database file, or with the disk that holds it. Nothing here writes to the file.

import { closeSync, openSync, readSync, statfsSync, statSync } from "node:fs";
import { basename, dirname } from "node:path";
import { pathToFileURL } from "node:url";
import type { VaultError } from "../protocol/errors.ts";
import { DAMAGE_CODES, DISK_CODES, LostData, unavailable } from "../store/database.ts";
import { passesQuickCheck, sqliteCodeOf } from "../store/drivers/file.ts";

// The layout of SQLite's header is from https://www.sqlite.org/fileformat.html.
const HEADER_BYTES = 100;
const MAGIC = "SQLite format 3\0";
const PAGE_SIZE_AT = 16;
const PAGE_COUNT_AT = 28;
const SMALLEST_PAGE_BYTES = 512;

/** With less room than this, a failure to read or write is put down to a full disk. */
const NEARLY_FULL_BYTES = 1024 * 1024;

/** A file that is missing has the size 0. */
export function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

/** The message may reach any caller, so it names the file and not its folder. */
export function damaged(path: string, problem: string): LostData {
  return new LostData(`The database file ${basename(path)} ${problem}.`);
}

/** SQLite takes such a file for a new database, and deletes the write-ahead log, which may be all that is left. */
export function refuseIfOnlyLogIsLeft(path: string): void {
  if (sizeOf(`${path}-wal`) > 0 && sizeOf(path) < SMALLEST_PAGE_BYTES) {
    throw damaged(path, "is empty or missing, though its write-ahead log is there");
  }
}

/** Reads every page, and returns the error for a file that is damaged. */
export async function findDamage(path: string): Promise<LostData | undefined> {
  const size = sizeOf(path);
  if (size === 0) return undefined;
  // SQLite reads the missing end of a page as zeros. That is harmless only if the log has the page.
  const endsWithinPage = size % SMALLEST_PAGE_BYTES !== 0 && sizeOf(`${path}-wal`) === 0;
  if (size < SMALLEST_PAGE_BYTES || endsWithinPage) return describeDamage(path);
  try {
    return (await passesQuickCheck(pathToFileURL(path).href)) ? undefined : describeDamage(path);
  } catch (error) {
    // Any other error, such as a lock or a full disk, says nothing of the pages. The next query reports it.
    return showsDamage(error) ? describeDamage(path, error) : undefined;
  }
}

export function showsDamage(error: unknown): boolean {
  return DAMAGE_CODES.test(sqliteCodeOf(error));
}

/** Call it only for a file that will not be used again: closing a descriptor drops this process's locks on the file. */
export function describeDamage(path: string, error?: unknown): LostData {
  const size = sizeOf(path);
  if (size < SMALLEST_PAGE_BYTES) return damaged(path, "is cut short");

  const header = Buffer.alloc(HEADER_BYTES);
  const file = openSync(path, "r");
  readSync(file, header);
  closeSync(file);
  if (sqliteCodeOf(error) === "SQLITE_NOTADB" || !header.toString("latin1").startsWith(MAGIC)) {
    return damaged(path, "has a bad header");
  }
  const expectedSize = header.readUInt16BE(PAGE_SIZE_AT) * header.readUInt32BE(PAGE_COUNT_AT);
  return damaged(path, size < expectedSize ? "is cut short" : "has bad pages");
}

/** Returns undefined unless the error is the disk's. */
export function diskFault(path: string, error: unknown): VaultError | undefined {
  const code = sqliteCodeOf(error);
  if (!DISK_CODES.test(code)) return undefined;

  const name = basename(path);
  if (code === "SQLITE_FULL" || isNearlyFull(dirname(path))) {
    return unavailable(`The disk that holds ${name} is full. Give it more room.`);
  }
  const advice = "Check its disk, any quota, and that the vault's account may write to the file and its folder.";
  return unavailable(`The database file ${name} cannot be read or written (${code}). ${advice}`);
}

function isNearlyFull(folder: string): boolean {
  try {
    const { bavail, bsize } = statfsSync(folder);
    return bavail * bsize < NEARLY_FULL_BYTES;
  } catch {
    return false;
  }
}
