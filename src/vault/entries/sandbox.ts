// The one way to write an entry without a tap. It is for an agent that makes its own test credentials, and it needs the
// capability `entries:write`. Three checks must pass, in this order:
//   1. The vault was started as a sandbox (`requireSandbox`).
//   2. The entry is the agent's own (`requireOwn`).
//   3. Every value is known to be a test value, both before and after the write (`requireTestValues`).

import type { ErrorReason } from "../../protocol/error-reasons.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { scopeOf, splitScopes } from "../../protocol/scopes.ts";
import type { AnyEntry, EntryUpdate, NewEntry } from "../../protocol/wire/entries.ts";
import { deleteEntries, selectAuthors, selectContent, selectEntryRow } from "../../store/queries/entry-writes.ts";
import { selectScopeNames } from "../../store/queries/scopes.ts";
import type { EntryRow, VersionRow } from "../../store/schema.ts";
import { type Caller, type Gate, requireAdmin } from "../access/gate.ts";
import { mayAssignScopes, mayChangeOwnEntry } from "../access/rule.ts";
import { keyFailure } from "../access/webauthn.ts";
import { Secret } from "../audit/secret.ts";
import { commitWithToken, requireVersion } from "../changes/commit.ts";
import type { Draft } from "../core/draft.ts";
import type { Content, Field } from "./content.ts";
import { readFields, typedPositions } from "./field-input.ts";
import { findEntries, selectByNameKey } from "./find.ts";
import { liveRow, reviseEntry, type StoredEntry, verifyAndDecrypt } from "./rows.ts";
import { nameKey } from "./search-terms.ts";
import { moveToTrash } from "./trash.ts";
import { addNewEntries, logAndPresent } from "./write.ts";

const UNCHECKED_FIELDS = ["username", "notes"];

/** Each pattern matches a whole value, so nothing live can follow a harmless start. */
const STRIPE_TEST_KEY = /^[srp]k_test_[\w-]+$/;
const BITCOIN_TEST_VALUE = /^(tb1|bcrt1|TB1|BCRT1|[tuv]pub)[A-Za-z\d]+$/;
const SINGLE_URL = /^[\w+.-]+:\/\/[^\s\\,]+$/;
const LOOPBACK_HOST = /^(([\w-]+\.)*localhost|127(\.\d{1,3}){3}|\[::1\])$/i;

function isLoopbackUrl(value: string): boolean {
  if (!SINGLE_URL.test(value) || !URL.canParse(value)) return false;
  const { hostname, searchParams } = new URL(value);
  // In a Postgres URL, these two parameters override the host.
  if (searchParams.has("host") || searchParams.has("hostaddr")) return false;
  return LOOPBACK_HOST.test(hostname);
}

/** Returns the kind of test value that a field holds, or undefined if it might be live. */
function testClassOf({ kind, value: secret }: Field): string | undefined {
  const value = Secret.plaintextOf(secret);
  if (kind === "l3" || /[srp]k_live_/.test(value)) return undefined;
  if (STRIPE_TEST_KEY.test(value)) return "test_key";
  if (BITCOIN_TEST_VALUE.test(value)) return "bitcoin_test";
  return isLoopbackUrl(value) ? "loopback_url" : undefined;
}

function refuse(reason: ErrorReason, message: string): VaultError {
  return new VaultError("forbidden", message, { reason });
}

/** Lets in only an agent with the capability, in a sandbox. Anyone else is refused as on any signed route. */
export function requireSandbox({ vault }: Gate, caller: Caller): void {
  if (!caller.capabilities.includes("entries:write")) {
    requireAdmin(caller);
    throw keyFailure("tap_required");
  }
  if (!vault.config.sandbox) {
    throw refuse("sandbox_required", "Writing without a tap works only in a vault that was started as a sandbox.");
  }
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
  { made_by, broker, canary, make_key }: { made_by?: number; broker?: unknown; canary?: unknown; make_key?: true },
): void {
  if (made_by !== caller.id || broker || make_key || canary || !mayAssignScopes(caller, scopes)) throw notOwn();
}

/** Throws unless every value is a known test value. Returns their kinds, as the reason to put in the log. */
function requireTestValues(...versions: (readonly Field[])[]): string {
  const checked = versions.flat().filter(({ name }) => !UNCHECKED_FIELDS.includes(name));
  const classes = new Set(checked.map(testClassOf));
  if (classes.has(undefined)) {
    throw refuse(
      "live_credential",
      "The entry holds a value that is not known to be for testing: a test key, a Bitcoin test address or key, or a loopback URL.",
    );
  }
  return `sandbox: ${[...classes].sort().join(", ") || "no_credential"}`;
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
  // An empty list of scopes passes `requireOwn`, but emptying the list is how the owner takes an entry away.
  if (!mayChangeOwnEntry(caller, stored.row)) throw notOwn();
  return stored;
}

/**
 * A second entry of the same name would make references to the first ambiguous, for all who reach both. Only entries
 * that the agent reaches are looked at, since a refusal would tell it that another exists.
 */
async function requireNameNotTaken(gate: Gate, caller: Caller, name: string): Promise<void> {
  const select = selectByNameKey(await nameKey(gate.vault.keys, name));
  const { items } = await findEntries(gate, { select, kind: "summary", after: 0, offset: 0, limit: LIMITS.pageItems });
  if (items.some(({ decrypted }) => decrypted.made_by !== caller.id)) {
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
    const reason = requireTestValues(content.fields);
    await requireNameNotTaken(gate, caller, input.name);
    const [stored] = (await addNewEntries(draft, [{ scopes, content }])) as [StoredEntry];
    const written = { ...stored, typed: typedPositions(content.fields) };
    return logAndPresent(
      { vault: gate.vault, caller },
      draft,
      { action: "entry.create", reason },
      written,
      names?.names,
    );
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
    const reason = requireTestValues(before.content.fields, fields);
    if (input.name) await requireNameNotTaken(gate, caller, input.name);
    requireVersion(`Entry ${id}`, liveRow(id, before.row).version, input.version);
    const content = { ...before.content, name: input.name ?? before.content.name, fields };
    const after = await reviseEntry(draft, before, content, scopes);
    const written = { ...after, typed: typedPositions(fields, before.content.fields) };
    return logAndPresent(
      { vault: gate.vault, caller },
      draft,
      { action: "entry.update", reason },
      written,
      names?.names,
    );
  });
}

export function deleteInSandbox(gate: Gate, id: number, purge: boolean): Promise<void> {
  const queries = [selectEntryRow(id), selectContent(id), selectAuthors(id)] as const;
  return commitWithToken(gate, "sandbox", queries, async (draft, caller, [found], [version], authors) => {
    requireSandbox(gate, caller);
    const { row, content } = await ownEntry(draft, caller, id, found, version);
    // A version that someone else wrote was never checked, and may be live.
    if (purge && authors.some(({ agent_id }) => agent_id !== caller.id)) throw notOwn();
    const reason = requireTestValues(content.fields);
    if (purge) {
      draft.write(deleteEntries([id]));
      draft.log({ action: "entry.purge", entry_id: id, reason });
    } else {
      await moveToTrash(draft, [row], reason);
    }
  });
}
