import * as z from "zod";
import { PLAIN_IDENTIFIER } from "../backup-file.ts";
import { body } from "./common.ts";

const Identifier = z.string().max(100).regex(PLAIN_IDENTIFIER, "must be the name of a table or column");

const TablePage = z.strictObject({
  table: Identifier,
  columns: z.array(Identifier).min(1).max(100),
  rows: z.array(z.array(z.union([z.string(), z.number(), z.null()]))),
});

export const BackupRequest = body({ ticket: z.string().max(1000) });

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
  page: TablePage,
});
export type RestorePage = z.output<typeof RestorePage>;

export const RestoreRequest = body({
  ...RESTORE,
  pages: z.int().min(1).describe("How many were uploaded"),
  schema: z.int().min(2).describe("From the backup's first line"),
  root_key: z
    .string()
    .regex(/^[\w+/-]{43}=?$/, "must be 32 bytes in base64")
    .optional()
    .describe("The backup's root key, if it is not the host's own"),
});
export type RestoreRequest = z.output<typeof RestoreRequest>;
