// The reads that a token makes: get, list, search, and the one-time code. Each finds, then discloses, then presents.

import type { EnvelopeKind } from "../../crypto/labels.ts";
import { VaultError } from "../../protocol/errors.ts";
import { parseTotpSeed, type TotpCode, totpCode, UnreadableSeed } from "../../protocol/totp.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { AnyEntry, ListQuery, SearchQuery, View } from "../../protocol/wire/entries.ts";
import { selectEntries, selectMatchingEntries } from "../../store/queries/entry-reads.ts";
import type { Gate } from "../access/gate.ts";
import { disclose } from "../audit/disclosures.ts";
import type { Page } from "../core/page.ts";
import { lockIfCanary, lockIfOutOfScopeCanary } from "./canary.ts";
import { TOTP_FIELD } from "./content.ts";
import type { DecryptedEntry, ReadContext, SelectPage } from "./find.ts";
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
  if (name === undefined) return readPage(gate, "entry.list", { ...query, chosenBy: "place" }, selectEntries);

  const key = await nameKey(gate.vault.keys, name);
  const page = await readPage(gate, "entry.list", { ...query, chosenBy: "name" }, selectByNameKey(key));
  const reachesNone = page.items.length === 0 && isFirstPage(query);
  if (reachesNone) await lockIfOutOfScopeCanary(gate.vault, await gate.caller(), [name]);
  return page;
}

export async function searchEntries(gate: Gate, { q, ...query }: SearchQuery): Promise<Page<AnyEntry>> {
  // The longest word is likely the rarest, so the search starts from it.
  const words = wordsOf(q).sort((a, b) => b.length - a.length);
  if (words.length === 0) return { items: [] };
  await requireSearchIndex(gate);
  const terms = await queryTermsOf(gate.vault.keys, words);
  const select: SelectPage = (params) => selectMatchingEntries({ ...params, ...terms });
  return readPage(gate, "entry.search", { ...query, chosenBy: "words" }, select);
}

function isFirstPage({ after, offset }: PageQuery): boolean {
  return after === 0 && offset === 0;
}

interface PageRead extends PageQuery {
  view: View;
  chosenBy: "name" | "words" | "place";
}

async function readPage(
  gate: Gate,
  action: string,
  { view, chosenBy, ...page }: PageRead,
  select: SelectPage,
): Promise<Page<AnyEntry>> {
  const { vault } = gate;
  const { keys } = vault;
  async function find<Kind extends EnvelopeKind>(kind: Kind): Promise<ReadContext & Page<DecryptedEntry<Kind>>> {
    const found = await findEntries(gate, { ...page, select, kind });
    const canaries = found.items.filter(({ decrypted }) => decrypted.canary);
    if (canaries.length > 0 && (await singlesOut(found.items.length, kind))) {
      for (const { row, decrypted } of canaries) await lockIfCanary(vault, found.caller, row.id, decrypted);
    }
    return found;
  }

  /** Whether a page with this many entries amounts to asking for each in particular, which trips a canary. */
  async function singlesOut(count: number, kind: EnvelopeKind): Promise<boolean> {
    if (chosenBy === "name") return true;
    if (view === "meta" || count > 1) return false;
    if (page.limit === 1) return true;
    // An agent that reaches only one entry has not picked it by asking for all that it reaches.
    if (chosenBy === "place" && isFirstPage(page)) return false;
    // Nor has one that reads a long list page by page, and finds one entry left over.
    const first = await findEntries(gate, { ...page, after: 0, offset: 0, select, kind });
    return first.next === undefined;
  }

  if (view === "meta") {
    const { items, next, scopeNames, caller } = await find("summary");
    const viewer = await viewerOf(keys, caller, scopeNames);
    return { items: items.map(({ row, decrypted }) => presentMeta(row, decrypted, viewer)), next };
  }
  const found = await find("content");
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
