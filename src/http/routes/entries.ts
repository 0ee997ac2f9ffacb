import { LIMITS } from "../../protocol/limits.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import {
  AnyEntry,
  ChangedEntries,
  DeleteQuery,
  Entry,
  EntryMeta,
  EntryUpdate,
  EntryVersion,
  ExportPage,
  ExportRequest,
  ExportTicket,
  Import,
  Imported,
  ListQuery,
  NewEntry,
  Resolve,
  Resolved,
  Reveal,
  Rollback,
  ScopesUpdate,
  SearchQuery,
  Sharing,
  Totp,
  TrashedEntry,
  Trashing,
  ViewQuery,
} from "../../protocol/wire/entries.ts";
import { beginExport, exportPage } from "../../vault/entries/export.ts";
import { listHistory, revealEntry, rollBack } from "../../vault/entries/history.ts";
import { shareEntries, trashEntries } from "../../vault/entries/many.ts";
import { getEntry, getTotp, listEntries, searchEntries } from "../../vault/entries/read.ts";
import { resolveReferences } from "../../vault/entries/resolve.ts";
import { changeInSandbox, createInSandbox, deleteInSandbox } from "../../vault/entries/sandbox.ts";
import { listTrash, purgeEntry, restoreEntry, trashEntry } from "../../vault/entries/trash.ts";
import { changeEntry, createEntry, importEntries } from "../../vault/entries/write.ts";
import { listRoute, type Route, route, signedRoute } from "../route.ts";

export const ENTRY_ROUTES: readonly Route[] = [
  listRoute(
    {
      path: "/api/entries",
      access: "token",
      action: "entry.list",
      summary: "List the entries that the caller reaches",
      query: ListQuery,
      reply: AnyEntry,
    },
    (gate, { query }) => listEntries(gate, query),
  ),
  route(
    {
      method: "GET",
      path: "/api/entries/:id",
      access: "token",
      action: "entry.read",
      summary: "Get one entry",
      params: IdParams,
      query: ViewQuery,
      reply: AnyEntry,
    },
    (gate, { params, query }) => getEntry(gate, params.id, query.view),
  ),
  listRoute(
    {
      path: "/api/search",
      access: "token",
      action: "entry.search",
      summary: "Find entries by words in their name, URL, username, folder or notes",
      query: SearchQuery,
      reply: AnyEntry,
    },
    (gate, { query }) => searchEntries(gate, query),
  ),
  route(
    {
      method: "GET",
      path: "/api/ext/totp/:id",
      access: "token",
      action: "entry.totp",
      summary: "Get an entry's current TOTP code",
      params: IdParams,
      reply: Totp,
    },
    (gate, { params }) => getTotp(gate, params.id),
  ),
  route(
    {
      method: "POST",
      path: "/api/resolve",
      access: "token",
      action: "entry.resolve",
      summary: "Resolve cvt:// references, all or nothing",
      body: Resolve,
      reply: Resolved,
    },
    async (gate, { body }) => ({ values: await resolveReferences(gate, body.refs) }),
  ),
  signedRoute(
    {
      action: "entry.create",
      summary: "Create an entry",
      body: NewEntry,
      inSandbox: (gate, { body }) => createInSandbox(gate, body),
      status: 201,
      reply: AnyEntry,
    },
    (tap, { body }) => createEntry(tap, body),
  ),
  signedRoute(
    {
      action: "entry.import",
      summary: "Create many entries, all or nothing",
      body: Import,
      maxBodyBytes: LIMITS.importBytes,
      status: 201,
      reply: Imported,
    },
    (tap, { body }) => importEntries(tap, body.entries),
  ),
  signedRoute(
    {
      action: "entry.update",
      summary: "Change an entry; `fields` replaces all fields",
      params: IdParams,
      body: EntryUpdate,
      inSandbox: (gate, { params, body }) => changeInSandbox(gate, params.id, body),
      reply: AnyEntry,
    },
    (tap, { params, body }) => changeEntry(tap, params.id, body, "entry.update"),
  ),
  signedRoute(
    {
      action: "entry.scopes",
      summary: "Set who reaches an entry",
      params: IdParams,
      body: ScopesUpdate,
      reply: AnyEntry,
    },
    (tap, { params, body }) => changeEntry(tap, params.id, body, "entry.scopes"),
  ),
  signedRoute(
    {
      action: "entry.share",
      summary: "Add scopes to many entries, or remove scopes from them",
      body: Sharing,
      reply: ChangedEntries,
    },
    (tap, { body }) => shareEntries(tap, body),
  ),
  signedRoute(
    {
      action: "entry.delete_many",
      summary: "Move many entries to the trash",
      body: Trashing,
      reply: ChangedEntries,
    },
    (tap, { body }) => trashEntries(tap, body.entry_ids),
  ),
  signedRoute(
    {
      action: "entry.delete",
      summary: "Move an entry to the trash, or erase it with its history",
      params: IdParams,
      query: DeleteQuery,
      inSandbox: (gate, { params, query }) => deleteInSandbox(gate, params.id, query.purge === "true"),
      status: 204,
    },
    (tap, { params, query }) => (query.purge === "true" ? purgeEntry : trashEntry)(tap, params.id),
  ),
  signedRoute(
    {
      action: "entry.reveal",
      summary: "Get an entry with its use-only values",
      params: IdParams,
      body: Reveal,
      reply: Entry,
    },
    (tap, { params, body }) => revealEntry(tap, params.id, body.version),
  ),
  listRoute(
    {
      path: "/api/entries/:id/history",
      access: "admin",
      action: "entry.history",
      summary: "List an entry's versions, without values",
      params: IdParams,
      query: PageQuery,
      reply: EntryVersion,
    },
    (gate, { params, query }) => listHistory(gate, params.id, query),
  ),
  signedRoute(
    {
      action: "entry.rollback",
      summary: "Bring back the name and fields of an earlier version",
      params: IdParams,
      body: Rollback,
      reply: AnyEntry,
    },
    (tap, { params, body }) => rollBack(tap, params.id, body),
  ),
  listRoute(
    {
      path: "/api/trash",
      access: "admin",
      action: "entry.trash",
      summary: "List the deleted entries that can be restored",
      query: PageQuery,
      reply: TrashedEntry,
    },
    (gate, { query }) => listTrash(gate, query),
  ),
  signedRoute(
    {
      action: "entry.restore",
      summary: "Take an entry out of the trash",
      params: IdParams,
      reply: EntryMeta,
    },
    (tap, { params }) => restoreEntry(tap, params.id),
  ),
  signedRoute(
    {
      action: "vault.export",
      summary: "Get a ticket that exports all entries for five minutes",
      status: 201,
      reply: ExportTicket,
    },
    beginExport,
  ),
  route(
    {
      method: "POST",
      path: "/api/export/entries",
      access: "admin",
      action: "entry.export",
      summary: "One page of an export, with use-only values",
      body: ExportRequest,
      reply: ExportPage,
    },
    (gate, { body }) => exportPage(gate, body.ticket, body.after ?? 0),
  ),
];
