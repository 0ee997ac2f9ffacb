// Converts an entry to the shapes that the API returns. A value can be put in only if its disclosure has been recorded.

import type { Keyring } from "../../crypto/keyring.ts";
import { splitScopes } from "../../protocol/scopes.ts";
import type { Entry, EntryMeta, FieldValue } from "../../protocol/wire/entries.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Disclosed } from "../audit/disclosures.ts";
import type { ScopeNames } from "../core/encrypted-names.ts";
import { decryptScopeNames } from "../core/encrypted-names.ts";
import { type Content, type EntrySummary, type Field, publicKeyOf, urlMayHoldSecret } from "./content.ts";

/** Who is being shown entries, and what their scopes are called. */
export interface Viewer {
  admin: boolean;
  names: ScopeNames;
}

export async function viewerOf(
  keys: Keyring,
  { admin }: { admin: boolean },
  scopeNames: string | null | undefined,
): Promise<Viewer> {
  return { admin, names: await decryptScopeNames(keys, scopeNames) };
}

function presentHead(row: EntryRow, entry: Content | EntrySummary, { admin, names }: Viewer): Omit<Entry, "fields"> {
  const { name, l3_context, broker, canary } = entry;
  const { id, scopes, version, created_at, updated_at } = row;
  const scope_names = splitScopes(scopes).map((scope) => names.get(scope)?.name ?? scope);
  const former = splitScopes(scopes).filter((scope) => names.get(scope)?.kind === "former");
  return {
    id,
    name,
    scopes,
    scope_names,
    former_scopes: former.length > 0 ? former : undefined,
    version,
    created_at,
    updated_at,
    l3_context,
    broker,
    public_key: publicKeyOf(entry),
    canary: admin ? canary : undefined,
  };
}

/** Shows an entry with its values. A use-only value is left out unless it is among those disclosed. */
export function presentEntry(row: EntryRow, content: Content, viewer: Viewer, disclosed: Disclosed): Entry {
  const present = ({ kind, value }: Field): FieldValue => {
    if (kind === "plain") return disclosed.text(value);
    if (kind === "l3") return { tier: "L3", ciphertext: disclosed.text(value) };
    return disclosed.has(value) ? { use_only: true, value: disclosed.text(value) } : { use_only: true };
  };
  const fields = Object.fromEntries(content.fields.map((field) => [field.name, present(field)]));
  return { ...presentHead(row, content, viewer), fields };
}

export function presentFieldNames({ fields }: Content | EntrySummary): Pick<EntryMeta, "field_names" | "field_kinds"> {
  return { field_names: fields.map(({ name }) => name), field_kinds: fields.map(({ kind }) => kind) };
}

/** Shows an entry without any value, as for `view=meta`. */
export function presentMeta(row: EntryRow, summary: Content | EntrySummary, viewer: Viewer): EntryMeta {
  const url_may_hold_secret = (viewer.admin && urlMayHoldSecret(summary)) || undefined;
  return { ...presentHead(row, summary, viewer), ...presentFieldNames(summary), url_may_hold_secret };
}
