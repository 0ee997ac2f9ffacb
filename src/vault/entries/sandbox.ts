// The one way to write an entry without a tap. The three checks run in the order of docs/api.md.

import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { reaches, scopeOf, splitScopes } from "../../protocol/scopes.ts";
import type { AnyEntry, EntryUpdate, NewEntry } from "../../protocol/wire/entries.ts";
import { type PageParams, selectNamedEntries } from "../../store/queries/entry-reads.ts";
import { deleteEntries, selectAuthors, selectContent, selectEntryRow } from "../../store/queries/entry-writes.ts";
import { selectScopeNames } from "../../store/queries/scopes.ts";
import type { EntryRow, VersionRow } from "../../store/schema.ts";
import { type Caller, type Gate, requireAdmin } from "../access/gate.ts";
import { keyFailure } from "../access/webauthn.ts";
import { commitWithToken, type Draft } from "../changes/commit.ts";
import { type Content, type Field, readFields } from "./content.ts";
import { findEntries } from "./find.ts";
import { reviseEntry, type StoredEntry } from "./rows.ts";
import { nameKey } from "./search-terms.ts";
import { moveToTrash } from "./trash.ts";
import { addNew, liveRow, logAndPresent, requireVersion, verifyAndDecrypt } from "./write.ts";

const UNCLASSED_FIELDS = ["username", "notes"];

/** Each matches a whole value, so nothing live can ride along behind a harmless start. */
const TEST_CLASSES: Record<string, (value: string) => boolean> = {
  test_key: (value) => /^[srp]k_test_[\w-]+$/.test(value),
  bitcoin_test: (value) => /^(tb1|bcrt1|TB1|BCRT1|[tuv]pub)[A-Za-z\d]+$/.test(value),
  loopback_url(value) {
    const url = /^[\w+.-]+:\/\/[^\s\\,]+$/.test(value) && URL.canParse(value) ? new URL(value) : undefined;
    const redirected = ["host", "hostaddr"].some((name) => url?.searchParams.has(name));
    return !redirected && /^(([\w-]+\.)*localhost|127(\.\d{1,3}){3}|\[::1\])$/i.test(url?.hostname ?? "");
  },
};

function refuse(reason: string, message: string): VaultError {
  return new VaultError("forbidden", message, { reason });
}

/** AuthByLevel only an agent with the capability, in a sandbox. Anyone else is refused as on any signed route. */
export function requireSandbox({ vault }: Gate, caller: Caller): void {
  if (!caller.capabilities.includes("entries:write")) {
    requireAdmin(caller);
    throw keyFailure("tap_required");
  }
  if (!vault.config.sandbox)
    throw refuse("sandbox_required", "Writing without a tap works only in a vault that was started as a sandbox.");
}

function notOwn(): VaultError {
  return refuse(
    "not_own_entry",
    "Without a tap, an agent writes only entries that it made, within its own scopes, with no broker or canary.",
  );
}

function requireOwn(
  caller: Caller,
  scopes: string,
  { made_by, broker, canary }: { made_by?: number; broker?: unknown; canary?: unknown },
): void {
  const held = splitScopes(caller.scopes);
  if (made_by !== caller.id || broker || canary || !splitScopes(scopes).every((scope) => held.includes(scope)))
    throw notOwn();
}

/** What the values are classed as. Unknown counts as live. */
function classify(...versions: (readonly Field[])[]): string {
  const classed = versions.flat().filter(({ name }) => !UNCLASSED_FIELDS.includes(name));
  const classes = classed.map(({ kind, value }) => {
    const found =
      kind !== "l3" &&
      !/[srp]k_live_/.test(value) &&
      Object.keys(TEST_CLASSES).find((name) => TEST_CLASSES[name]?.(value));
    if (found) return found;
    throw refuse(
      "live_credential",
      "The entry holds a value that is not known to be for testing: a test key, a Bitcoin test address or key, or a loopback URL.",
    );
  });
  return `sandbox: ${[...new Set(classes)].sort().join(", ") || "no_credential"}`;
}

async function ownEntry(
  draft: Draft,
  caller: Caller,
  id: number,
  row?: EntryRow,
  version?: Pick<VersionRow, "content">,
): Promise<StoredEntry> {
  if (!row) throw notOwn();
  const stored = await verifyAndDecrypt(draft, id, row, version);
  requireOwn(caller, stored.row.scopes, stored.content);
  // An empty list is among anyone's scopes, but is how the owner takes an entry away.
  if (!reaches(caller, stored.row)) throw notOwn();
  return stored;
}

/** A namesake would make every reference to someone else's entry ambiguous, for all who reach both. */
async function requireNoNamesake(gate: Gate, caller: Caller, name: string): Promise<void> {
  const nameKeys = JSON.stringify([await nameKey(gate.vault.keys, name)]);
  const select = (params: PageParams) => selectNamedEntries({ ...params, ids: "[]", nameKeys });
  const { items } = await findEntries(gate, { select, part: "outline", after: 0, offset: 0, limit: LIMITS.pageItems });
  if (items.some(({ part }) => part.made_by !== caller.id)) {
    throw new VaultError("conflict", "name: an entry that this agent did not make has this name. Choose another.", {
      reason: "ambiguous",
    });
  }
}

/** Unless it names scopes, the entry gets the agent's own, so that the agent can read it back. */
export async function createInSandbox(gate: Gate, input: NewEntry): Promise<AnyEntry> {
  const { id, scopes: held } = await gate.caller();
  const scopes = input.scopes ?? splitScopes(held).find((scope) => scope === scopeOf(id)) ?? "";
  return commitWithToken(gate, "sandbox", [selectScopeNames(splitScopes(scopes))], async (draft, caller, [names]) => {
    requireSandbox(gate, caller);
    requireOwn(caller, scopes, { ...input, made_by: caller.id });
    const content: Content = { name: input.name, fields: readFields(input.fields, "fields"), made_by: caller.id };
    const reason = classify(content.fields);
    await requireNoNamesake(gate, caller, input.name);
    const [stored] = (await addNew(draft, [{ scopes, content }])) as [StoredEntry];
    return logAndPresent(caller, draft, { action: "entry.create", reason, fields: "*" }, stored, names?.names);
  });
}

export function changeInSandbox(gate: Gate, id: number, input: EntryUpdate): Promise<AnyEntry> {
  const queries = [
    selectEntryRow(id),
    selectContent(id),
    selectScopeNames(splitScopes(input.scopes ?? ""), id),
  ] as const;
  return commitWithToken(gate, "sandbox", queries, async (draft, caller, [row], [version], [names]) => {
    requireSandbox(gate, caller);
    const before = await ownEntry(draft, caller, id, row, version);
    const scopes = input.scopes ?? before.row.scopes;
    requireOwn(caller, scopes, { ...input, made_by: caller.id });
    const fields = input.fields ? readFields(input.fields, "fields", before.content.fields) : before.content.fields;
    const reason = classify(before.content.fields, fields);
    if (input.name) await requireNoNamesake(gate, caller, input.name);
    requireVersion(liveRow(id, before.row), input.version);
    const after = await reviseEntry(
      draft,
      before,
      { ...before.content, name: input.name ?? before.content.name, fields },
      scopes,
    );
    return logAndPresent(caller, draft, { action: "entry.update", reason }, after, names?.names);
  });
}

export function deleteInSandbox(gate: Gate, id: number, purge: boolean): Promise<void> {
  const queries = [selectEntryRow(id), selectContent(id), selectAuthors(id)] as const;
  return commitWithToken(gate, "sandbox", queries, async (draft, caller, [found], [version], authors) => {
    requireSandbox(gate, caller);
    const { row, content } = await ownEntry(draft, caller, id, found, version);
    // A version that someone else wrote was never classed, and may be live.
    if (purge && authors.some(({ agent_id }) => agent_id !== caller.id)) throw notOwn();
    const reason = classify(content.fields);
    if (!purge) return moveToTrash(draft, row, reason);
    draft.write(deleteEntries([id]));
    draft.log({ action: "entry.purge", entry_id: id, reason });
  });
}
