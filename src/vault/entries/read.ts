// The reads that a token makes: get, list, search, and the one-time code. Each finds, then discloses, then presents.

import { VaultError } from "../../protocol/errors.ts";
import { parseTotpSeed, type TotpCode, totpCode, UnreadableSeed } from "../../protocol/totp.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { AnyEntry, ListQuery, SearchQuery, View } from "../../protocol/wire/entries.ts";
import { selectEntries, selectMatchingEntries } from "../../store/queries/entry-reads.ts";
import type { Gate } from "../access/gate.ts";
import { disclose } from "../audit/disclosures.ts";
import type { Page } from "../core/page.ts";
import { TOTP_FIELD } from "./content.ts";
import type { SelectPage } from "./find.ts";
import { disclosureOf, findEntries, findEntry, selectByNameKey } from "./find.ts";
import { presentEntry, presentMeta, viewerOf } from "./present.ts";
import { requireSearchIndex } from "./reindex.ts";
import { nameKey, queryTermsOf, wordsOf } from "./search-terms.ts";

export async function getEntry(gate: Gate, id: number, view: View): Promise<AnyEntry> {
  const { keys } = gate.vault;
  if (view === "meta") {
    const { row, decrypted, scopeNames, caller } = await findEntry(gate, id, "summary");
    return presentMeta(row, decrypted, await viewerOf(keys, caller, scopeNames));
  }
  const found = await findEntry(gate, id, "content");
  const disclosed = await disclose(found, [disclosureOf(found, "entry.read", "seen", "readable")]);
  const viewer = await viewerOf(keys, found.caller, found.scopeNames);
  return presentEntry(found.row, found.decrypted, viewer, disclosed);
}

export async function listEntries(gate: Gate, { name, ...query }: ListQuery): Promise<Page<AnyEntry>> {
  if (name === undefined) return readPage(gate, "entry.list", query, selectEntries);
  const key = await nameKey(gate.vault.keys, name);
  return readPage(gate, "entry.list", query, selectByNameKey(key));
}

export async function searchEntries(gate: Gate, { q, ...query }: SearchQuery): Promise<Page<AnyEntry>> {
  // The longest word is likely the rarest, so the search starts from it.
  const words = wordsOf(q).sort((a, b) => b.length - a.length);
  if (words.length === 0) return { items: [] };
  await requireSearchIndex(gate);
  const terms = await queryTermsOf(gate.vault.keys, words);
  return readPage(gate, "entry.search", query, (params) => selectMatchingEntries({ ...params, ...terms }));
}

async function readPage(
  gate: Gate,
  action: string,
  { view, ...page }: PageQuery & { view: View },
  select: SelectPage,
): Promise<Page<AnyEntry>> {
  const { keys } = gate.vault;
  if (view === "meta") {
    const { items, next, scopeNames, caller } = await findEntries(gate, { ...page, select, kind: "summary" });
    const viewer = await viewerOf(keys, caller, scopeNames);
    return { items: items.map(({ row, decrypted }) => presentMeta(row, decrypted, viewer)), next };
  }
  const found = await findEntries(gate, { ...page, select, kind: "content" });
  const disclosures = found.items.map((entry) => disclosureOf(entry, action, "seen", "readable"));
  const disclosed = await disclose(found, disclosures);
  const viewer = await viewerOf(keys, found.caller, found.scopeNames);
  const items = found.items.map(({ row, decrypted }) => presentEntry(row, decrypted, viewer, disclosed));
  return { items, next: found.next };
}

export async function getTotp(gate: Gate, id: number): Promise<TotpCode> {
  const found = await findEntry(gate, id, "content");
  const { fields } = found.decrypted;
  const position = fields.findIndex(({ name }) => name === TOTP_FIELD);
  const seed = fields[position];
  if (!seed) throw new VaultError("not_found", `Entry ${id} has no ${TOTP_FIELD} field.`);
  const disclosed = await disclose(found, [disclosureOf(found, "entry.totp", "used", [position])]);
  return currentCode(id, disclosed.text(seed.value), found.auditTime.at);
}

export function currentCode(id: number, seed: string, now: number): TotpCode {
  try {
    return totpCode(parseTotpSeed(seed), now);
  } catch (error) {
    // Seeds are checked on the way in, but an adopted entry (see lifecycle/adopt-unscoped.ts) may hold any text.
    if (!(error instanceof UnreadableSeed)) throw error;
    throw new VaultError(
      "conflict",
      `Entry ${id} has an unreadable ${TOTP_FIELD}. Ask the vault's owner to replace it.`,
    );
  }
}
