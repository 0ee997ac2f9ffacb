import * as z from "zod";
import { LATEST_DATE, PLAIN_IDENTIFIER } from "../backup-file.ts";
import { LIMITS, MIB } from "../limits.ts";
import { body, Time } from "./common.ts";

const Identifier = z.string().max(100).regex(PLAIN_IDENTIFIER, "must be the name of a table or column");

const TablePage = z.strictObject({
  table: Identifier,
  columns: z.array(Identifier).min(1).max(100),
  rows: z.array(z.array(z.union([z.string(), z.number(), z.null()]))),
});

const RootKey = z.string().regex(/^[\w+/-]{43}=?$/, "must be 32 bytes in base64");

export const BackupQuery = z.object({
  own_key: z
    .string()
    .regex(/^[\da-f]{64}$/, "must be 64 hex digits")
    .optional()
    .describe("For a hosted vault: the SHA-256 of 32 random bytes, which are to be the backup's root key"),
});

export const BackupRequest = body({
  ticket: z.string().max(1000),
  root_key: RootKey.optional().describe("The key whose digest the tap approved as `own_key`"),
});
export type BackupRequest = z.output<typeof BackupRequest>;

export const BackupStatus = z.object({
  scheduled: z.boolean().describe("Whether the host makes a backup each day"),
  hosted: z.boolean().describe("Whether an operator holds the root key, so that a download may have an `own_key`"),
  last_good_at: Time.nullable().describe("The date of the latest daily backup that passed its check"),
  last_download_at: Time.nullable().describe("When a download was last sent whole"),
  failure: z.object({ at: Time, message: z.string() }).nullable().describe("Set if the latest try failed"),
});
export type BackupStatus = z.output<typeof BackupStatus>;

const RESTORE = {
  code: z.string().max(1000).describe("The setup code"),
  upload: z
    .string()
    .regex(/^[\da-f]{32}$/, "must be 32 hex digits")
    .describe("A random id, the same in each request of one restore"),
};

export const RestorePage = body({
  ...RESTORE,
  number: z.int().min(0).max(1_000_000).describe("Counted from 0. Page 0 begins the upload, and ends any other"),
  page: TablePage.describe(
    `A line of the backup. Split one that has over ${LIMITS.jsonMembers} rows, or would make a body of over ${LIMITS.restorePageBytes / MIB} MiB`,
  ),
});
export type RestorePage = z.output<typeof RestorePage>;

export const RestoreRequest = body({
  ...RESTORE,
  pages: z.int().min(1).describe("How many were uploaded"),
  schema: z.int().min(2).describe("From the backup's first line"),
  created_at: z
    .int()
    .min(0)
    .max(LATEST_DATE)
    .optional()
    .describe("From the same line. It is logged, or else the time of the backup's last change is"),
  root_key: RootKey.optional().describe("The backup's root key, if it is not the host's own"),
});
export type RestoreRequest = z.output<typeof RestoreRequest>;
