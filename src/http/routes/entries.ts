import { LIMITS } from "../../protocol/limits.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import {
  AnyEntry,
  DeleteQuery,
  Entry,
  EntryMeta,
  EntryUpdate,
  EntryVersion,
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
  Totp,
  TrashedEntry,
  ViewQuery,
} from "../../protocol/wire/entries.ts";
import { listHistory, revealEntry, rollBack } from "../../vault/entries/history.ts";
import { getEntry, getTotp, listEntries, searchEntries } from "../../vault/entries/read.ts";
import { resolveReferences } from "../../vault/entries/resolve.ts";
import { changeInSandbox, createInSandbox, deleteInSandbox } from "../../vault/entries/sandbox.ts";
import { listTrash, purgeEntry, restoreEntry, trashEntry } from "../../vault/entries/trash.ts";
import { changeEntry, createEntry, importEntries } from "../../vault/entries/write.ts";
import { listRoute, type Route, route } from "../route.ts";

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
      summary: "Find entries by words in their name, URL, username or notes",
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
  route(
    {
      method: "POST",
      path: "/api/entries",
      access: "signed",
      action: "entry.create",
      summary: "Create an entry",
      body: NewEntry,
      inSandbox: (gate, { body }) => createInSandbox(gate, body),
      status: 201,
      reply: AnyEntry,
    },
    (signed, { body }) => createEntry(signed, body),
  ),
  route(
    {
      method: "POST",
      path: "/api/import",
      access: "signed",
      action: "entry.import",
      summary: "Create many entries, all or nothing",
      body: Import,
      maxBodyBytes: LIMITS.importBytes,
      status: 201,
      reply: Imported,
    },
    (signed, { body }) => importEntries(signed, body.entries),
  ),
  route(
    {
      method: "PUT",
      path: "/api/entries/:id",
      access: "signed",
      action: "entry.update",
      summary: "Change an entry; `fields` replaces all fields",
      params: IdParams,
      body: EntryUpdate,
      inSandbox: (gate, { params, body }) => changeInSandbox(gate, params.id, body),
      reply: AnyEntry,
    },
    (signed, { params, body }) => changeEntry(signed, params.id, body, "entry.update"),
  ),
  route(
    {
      method: "PUT",
      path: "/api/entries/:id/scopes",
      access: "signed",
      action: "entry.scopes",
      summary: "Set who reaches an entry",
      params: IdParams,
      body: ScopesUpdate,
      reply: AnyEntry,
    },
    (signed, { params, body }) => changeEntry(signed, params.id, body, "entry.scopes"),
  ),
  route(
    {
      method: "DELETE",
      path: "/api/entries/:id",
      access: "signed",
      action: "entry.delete",
      summary: "Move an entry to the trash, or erase it with its history",
      params: IdParams,
      query: DeleteQuery,
      inSandbox: (gate, { params, query }) => deleteInSandbox(gate, params.id, query.purge === "true"),
      status: 204,
    },
    (signed, { params, query }) => (query.purge === "true" ? purgeEntry : trashEntry)(signed, params.id),
  ),
  route(
    {
      method: "POST",
      path: "/api/entries/:id/reveal",
      access: "signed",
      action: "entry.reveal",
      summary: "Get an entry with its use-only values",
      params: IdParams,
      body: Reveal,
      reply: Entry,
    },
    (signed, { params, body }) => revealEntry(signed, params.id, body.version),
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
  route(
    {
      method: "POST",
      path: "/api/entries/:id/rollback",
      access: "signed",
      action: "entry.rollback",
      summary: "Bring back the name and fields of an earlier version",
      params: IdParams,
      body: Rollback,
      reply: AnyEntry,
    },
    (signed, { params, body }) => rollBack(signed, params.id, body),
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
  route(
    {
      method: "POST",
      path: "/api/entries/:id/restore",
      access: "signed",
      action: "entry.restore",
      summary: "Take an entry out of the trash",
      params: IdParams,
      reply: EntryMeta,
    },
    (signed, { params }) => restoreEntry(signed, params.id),
  ),
];
