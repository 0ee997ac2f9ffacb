// SQL selects, and this confirms: the row's seal, the access rule again, and the envelope's place.

import { isSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { reaches } from "../../protocol/scopes.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { Disclosure } from "../../store/queries/audit.ts";
import {
  type FoundEntry,
  type PageParams,
  type ReadParams,
  selectEntry,
  selectNamedEntries,
} from "../../store/queries/entry-reads.ts";
import type { Query } from "../../store/query.ts";
import type { Caller, Gate } from "../access/gate.ts";
import { type AuditTime, currentAuditTime, type PendingDisclosure } from "../audit/disclosures.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { tampered } from "../core/state.ts";
import { lockIfCanary, lockIfOutOfScopeCanary } from "./canary.ts";
import { decryptPart, type Envelopes } from "./content.ts";
import { nameKey } from "./search-terms.ts";

export type Part = keyof Envelopes;

/** An entry that the caller reaches, with the envelope that was asked for. */
export interface DecryptedEntry<P extends Part> {
  row: FoundEntry;
  part: Envelopes[P];
  leased: boolean;
}

export interface ReadContext {
  caller: Caller;
  auditTime: AuditTime;
  /** The encrypted names of the scopes in the result. */
  scopeNames: string | null | undefined;
}

function readParams(gate: Gate, part: Part, auditTime: AuditTime): ReadParams {
  return { ...gate.bearer, ...auditTime, full: Number(part === "content") };
}

/** A scoped token cannot tell a missing entry from one that is not its own. */
export function noSuchEntry(caller: Caller, which: number | string): VaultError {
  const subject = typeof which === "number" ? `entry ${which}` : `entry named ${JSON.stringify(which)}`;
  if (caller.all_access) return new VaultError("not_found", `There is no ${subject}.`);
  return new VaultError("forbidden", `This token's scopes reach no ${subject}. Ask the vault's owner for access.`, {
    reason: "out_of_scope",
    entryId: typeof which === "number" ? which : undefined,
  });
}

async function confirm<P extends Part>(
  gate: Gate,
  caller: Caller,
  part: P,
  row: FoundEntry,
): Promise<DecryptedEntry<P> | undefined> {
  const { keys } = gate.vault;
  if (row.envelope === null || !(await isSealed(keys, "entry", row))) return undefined;
  const leased = row.lease !== null && (await isLeased(gate, caller, row.id, JSON.parse(row.lease)));
  if (!leased && !reaches(caller, row)) return undefined;
  const opened = await decryptPart(keys, part, row, row.content_version, row.envelope);
  return opened && { row, part: opened, leased };
}

async function isLeased(
  { vault }: Gate,
  caller: Caller,
  entry_id: number,
  [id, expires_at, seal]: [number, number, string],
): Promise<boolean> {
  return (
    vault.now() < expires_at && isSealed(vault.keys, "lease", { id, agent_id: caller.id, entry_id, expires_at, seal })
  );
}

/** Singles an entry out, and so springs a canary. */
export async function findEntry<P extends Part>(
  gate: Gate,
  id: number,
  part: P,
): Promise<ReadContext & DecryptedEntry<P>> {
  const auditTime = currentAuditTime(gate.vault);
  const [caller, [row]] = await gate.readWithCaller(selectEntry({ ...readParams(gate, part, auditTime), id }));
  const entry = row?.id === id && row.deleted_at === null ? await confirm(gate, caller, part, row) : undefined;
  if (!entry) await lockIfOutOfScopeCanary(gate.vault, caller, [id]);
  if (!entry) throw row?.id && caller.all_access ? tampered(`Entry ${id}`) : noSuchEntry(caller, id);
  await lockIfCanary(gate.vault, caller, id, entry.part);
  return { ...entry, caller, auditTime, scopeNames: entry.row.scope_names };
}

/** The same, by id or by a name among the entries that the caller reaches. */
export async function findNamedEntry(
  gate: Gate,
  which: number | string,
): Promise<ReadContext & DecryptedEntry<"content">> {
  if (typeof which === "number") return findEntry(gate, which, "content");
  const key = await nameKey(gate.vault.keys, which);
  const select = (params: PageParams) => selectNamedEntries({ ...params, ids: "[]", nameKeys: JSON.stringify([key]) });
  const { items, ...reading } = await findEntries(gate, { select, part: "content", after: 0, offset: 0, limit: 2 });
  const [entry, namesake] = items.filter(({ row }) => row.name_key === key);
  if (!entry) throw noSuchEntry(reading.caller, which);
  if (namesake) throw ambiguousName();
  await lockIfCanary(gate.vault, reading.caller, entry.row.id, entry.part);
  return { ...entry, ...reading };
}

export function ambiguousName(): VaultError {
  return new VaultError("conflict", "More than one entry has this name. Use the entry's id in place of its name.", {
    reason: "ambiguous",
  });
}

export interface PageRequest<P extends Part> extends PageQuery {
  part: P;
  select(params: PageParams): Query<FoundEntry>;
  trashed?: boolean;
  /** Pass the first page's, when several pages make one read. */
  auditTime?: AuditTime;
}

/** Leaves out any row that fails to confirm. */
export async function findEntries<P extends Part>(
  gate: Gate,
  request: PageRequest<P>,
): Promise<ReadContext & Page<DecryptedEntry<P>>> {
  const { part, after, offset, limit, trashed = false, auditTime = currentAuditTime(gate.vault) } = request;
  const [caller, rows] = await gate.read(
    request.select({ ...readParams(gate, part, auditTime), after, offset, limit: limit + 1 }),
  );
  const fitting = rows.filter((row) => row.envelope !== null).length;
  const page = await mapPage(
    cutPage(rows, Math.min(limit, fitting), (row) => row.id),
    async (row) => ((row.deleted_at !== null) === trashed ? confirm(gate, caller, part, row) : undefined),
  );
  return { ...page, caller, auditTime, scopeNames: rows[0]?.scope_names };
}

/** `fields` are positions in the entry's list of fields. None means all that a token can read. */
export function disclosureOf(
  { id, content_version, recorded }: FoundEntry,
  action: string,
  how: Disclosure["how"],
  fields: readonly number[] = [],
): PendingDisclosure {
  const positions = [...new Set(fields)].sort((a, b) => a - b).join(",");
  return { entry_id: id, entry_version: content_version, action, how, fields: positions, recorded };
}
