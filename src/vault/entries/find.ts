// Finds the entries that a caller may read, and decrypts them. Every read of an entry starts here.
//
// The SQL selects rows by the access rule, but the database is not trusted. So `authorizeAndDecrypt` checks each row's
// seal, applies the rule again, and only then decrypts.

import type { EnvelopeKind } from "../../crypto/labels.ts";
import { isSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import {
  type FoundEntry,
  type PageParams,
  type ReadParams,
  selectEntry,
  selectNamedEntries,
} from "../../store/queries/entry-reads.ts";
import type { Query } from "../../store/query.ts";
import type { LeaseRow } from "../../store/schema.ts";
import type { Caller, Gate } from "../access/gate.ts";
import { isLiveLease, mayRead } from "../access/rule.ts";
import type { FieldSelection, PendingDisclosure, Recipient } from "../audit/disclosures.ts";
import type { AuditTime } from "../audit/time.ts";
import { currentAuditTime } from "../audit/time.ts";
import type { Vault } from "../core/context.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { tampered } from "../core/state.ts";
import { lockIfCanary, lockIfOutOfScopeCanary } from "./canary.ts";
import { decryptEntry, type Envelopes } from "./content.ts";
import { nameKey } from "./search-terms.ts";

/** An entry that the caller may read. */
export interface DecryptedEntry<Kind extends EnvelopeKind> {
  row: FoundEntry;
  /** The entry's content or its summary, whichever was asked for. */
  decrypted: Envelopes[Kind];
  hasLease: boolean;
}

/** What a read learns besides its entries, and needs in order to record and present them. */
export interface ReadContext extends Recipient {
  auditTime: AuditTime;
  /** The encrypted names of the scopes in the result. */
  scopeNames: string | null | undefined;
}

export type SelectPage = (params: PageParams) => Query<FoundEntry>;

export interface PageRequest<Kind extends EnvelopeKind> extends PageQuery {
  kind: Kind;
  select: SelectPage;
  /** Whether the page is of entries in the trash. */
  trashed?: boolean;
  /** When several pages make up one read, pass the same time to each. */
  auditTime?: AuditTime;
}

/** Finds one entry by its id, or throws. Asking for a canary this way locks the caller. */
export async function findEntry<Kind extends EnvelopeKind>(
  gate: Gate,
  id: number,
  kind: Kind,
): Promise<ReadContext & DecryptedEntry<Kind>> {
  const { vault } = gate;
  const auditTime = currentAuditTime(vault);
  const [caller, [row]] = await gate.readWithCaller(selectEntry({ ...readParams(gate, kind, auditTime), id }));

  const isLive = row?.id === id && row.deleted_at === null;
  const entry = isLive ? await authorizeAndDecrypt(vault, caller, kind, row) : undefined;
  if (!entry) {
    await lockIfOutOfScopeCanary(vault, caller, [id]);
    // The rule refuses an all-access token nothing, so a row that it cannot have must have failed its seal or envelope.
    if (row?.id && caller.all_access) throw tampered(`Entry ${id}`);
    throw noSuchEntry(caller, id);
  }
  await lockIfCanary(vault, caller, id, entry.decrypted);
  return { ...entry, vault, caller, auditTime, scopeNames: entry.row.scope_names };
}

/** Like `findEntry`, but it also takes a name, which must belong to exactly one of the entries that the caller reaches. */
export async function findNamedEntry(
  gate: Gate,
  idOrName: number | string,
): Promise<ReadContext & DecryptedEntry<"content">> {
  if (typeof idOrName === "number") return findEntry(gate, idOrName, "content");

  const key = await nameKey(gate.vault.keys, idOrName);
  const select = selectByNameKey(key);
  const { items, ...context } = await findEntries(gate, { select, kind: "content", after: 0, offset: 0, limit: 2 });
  const [entry, another] = items.filter(({ row }) => row.name_key === key);
  if (!entry) {
    await lockIfOutOfScopeCanary(gate.vault, context.caller, [idOrName]);
    throw noSuchEntry(context.caller, idOrName);
  }
  if (another) throw ambiguousName();
  await lockIfCanary(gate.vault, context.caller, entry.row.id, entry.decrypted);
  return { ...entry, ...context };
}

/** Finds a page of entries. A row that fails `authorizeAndDecrypt` is left out. */
export async function findEntries<Kind extends EnvelopeKind>(
  gate: Gate,
  request: PageRequest<Kind>,
): Promise<ReadContext & Page<DecryptedEntry<Kind>>> {
  const { vault } = gate;
  const { kind, select, after, offset, limit, trashed = false, auditTime = currentAuditTime(vault) } = request;
  const [caller, rows] = await gate.read(
    select({ ...readParams(gate, kind, auditTime), after, offset, limit: limit + 1 }),
  );

  // The store leaves the envelope out of each row that would make the page too large.
  const fitting = rows.filter((row) => row.envelope !== null).length;
  const page = cutPage(rows, Math.min(limit, fitting), (row) => row.id);
  const entries = await mapPage(page, async (row) => {
    const isInTrash = row.deleted_at !== null;
    return isInTrash === trashed ? authorizeAndDecrypt(vault, caller, kind, row) : undefined;
  });
  return { ...entries, vault, caller, auditTime, scopeNames: rows[0]?.scope_names };
}

/** Selects the entries whose name has this blind index. */
export function selectByNameKey(key: string): SelectPage {
  return (params) => selectNamedEntries({ ...params, ids: "[]", nameKeys: JSON.stringify([key]) });
}

export function selectById(id: number): SelectPage {
  return (params) => selectNamedEntries({ ...params, ids: JSON.stringify([id]), nameKeys: "[]" });
}

function readParams(gate: Gate, kind: EnvelopeKind, auditTime: AuditTime): ReadParams {
  return { ...gate.bearer, ...auditTime, full: Number(kind === "content") };
}

/** Returns undefined if the caller may not read the entry, or if the vault did not write the row. */
async function authorizeAndDecrypt<Kind extends EnvelopeKind>(
  vault: Vault,
  caller: Caller,
  kind: Kind,
  row: FoundEntry,
): Promise<DecryptedEntry<Kind> | undefined> {
  if (row.envelope === null) return undefined;
  if (!(await isSealed(vault.keys, "entry", row))) return undefined;

  const lease = leaseIn(row, caller);
  const hasLease = lease !== undefined && (await isLiveLease(vault, lease));
  if (!mayRead(caller, row, hasLease)) return undefined;

  const decrypted = await decryptEntry(vault.keys, kind, row, row.content_version, row.envelope);
  return decrypted && { row, decrypted, hasLease };
}

/** Unpacks the lease that the query found. The two ids are filled in here, so another's lease would fail its seal. */
function leaseIn(row: FoundEntry, caller: Caller): LeaseRow | undefined {
  if (row.lease === null) return undefined;
  const [id, expires_at, seal] = JSON.parse(row.lease);
  return { id, agent_id: caller.id, entry_id: row.id, expires_at, seal };
}

/** A scoped token gets the same 403 for a missing entry as for one outside its scopes, so it cannot tell which exist. */
export function noSuchEntry(caller: Caller, idOrName: number | string): VaultError {
  const isId = typeof idOrName === "number";
  const subject = isId ? `entry ${idOrName}` : `entry named ${JSON.stringify(idOrName)}`;
  if (caller.all_access) return new VaultError("not_found", `There is no ${subject}.`);
  const message = `This token's scopes reach no ${subject}. Ask the vault's owner for access.`;
  const asked = isId ? { entryId: idOrName } : { entryName: idOrName };
  return new VaultError("forbidden", message, { reason: "out_of_scope", ...asked });
}

export function ambiguousName(): VaultError {
  const message = "More than one entry has this name. Use the entry's id in place of its name.";
  return new VaultError("conflict", message, { reason: "ambiguous" });
}

/** Describes the disclosure of some fields of an entry that a read has found. */
export function disclosureOf(
  { row, decrypted }: DecryptedEntry<"content">,
  action: string,
  how: PendingDisclosure["how"],
  selection: FieldSelection,
): PendingDisclosure {
  const entry = { id: row.id, version: row.content_version, fields: decrypted.fields };
  return { entry, selection, action, how, recorded: row.recorded };
}
