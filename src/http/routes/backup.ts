// Downloading a backup, and restoring one into an empty vault.

import { LIMITS } from "../../protocol/limits.ts";
import { BackupQuery, BackupRequest, BackupStatus, RestorePage, RestoreRequest } from "../../protocol/wire/backup.ts";
import { ExportTicket } from "../../protocol/wire/entries.ts";
import { beginBackup, streamBackup } from "../../vault/lifecycle/backup.ts";
import { backupStatus } from "../../vault/lifecycle/daily-backup.ts";
import { restoreUpload, uploadPage } from "../../vault/lifecycle/restore.ts";
import { type Route, route, signedRoute } from "../route.ts";

export const BACKUP_ROUTES: readonly Route[] = [
  signedRoute({
    action: "vault.backup",
    summary: "Get a ticket that downloads one backup, within five minutes",
    status: 201,
    reply: ExportTicket,
    query: BackupQuery,
    handle: (tap, { query }) => beginBackup(tap, query.own_key),
  }),
  route({
    method: "GET",
    path: "/api/backup/status",
    access: "admin",
    action: "backup.status",
    summary: "When the last good backup was made, and whether the latest try failed",
    reply: BackupStatus,
    handle: backupStatus,
  }),
  route({
    method: "POST",
    path: "/api/backup/file",
    access: "admin",
    action: "backup.download",
    summary: "The backup, as lines of JSON. It is whole only if its last line is a checksum that matches",
    body: BackupRequest,
    handle: async (gate, { body }) =>
      new Response(await streamBackup(gate, body), { headers: { "Content-Type": "text/plain; charset=utf-8" } }),
  }),
  route({
    method: "POST",
    path: "/api/restore/pages",
    access: "public",
    action: "backup.upload",
    summary: "Upload one page of a backup to an empty vault",
    body: RestorePage,
    maxBodyBytes: LIMITS.restorePageBytes,
    status: 204,
    handle: (vault, { body }) => uploadPage(vault, body),
  }),
  route({
    method: "POST",
    path: "/api/restore",
    access: "public",
    action: "backup.restore",
    summary: "Replace an empty vault with the backup that was uploaded",
    body: RestoreRequest,
    status: 204,
    handle: (vault, { body }) => restoreUpload(vault, body),
  }),
];
