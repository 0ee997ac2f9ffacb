// Creates the vault key. This is the only step that vouches for rows the vault did not write: those of a
// vault from before scopes. Their tables are dropped in the same batch, and never read again.
import { createKeyring, type Keyring } from "../../crypto/keyring.ts";
import type { Bytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { scopeOf } from "../../protocol/scopes.ts";
import { Collision, type Database } from "../../store/database.ts";
import { insertAgents } from "../../store/queries/agents.ts";
import {
  dropUnscoped,
  selectUnscopedCounters,
  selectUnscopedEntries,
  selectUnscopedTokens,
  type UnscopedEntry,
} from "../../store/queries/unscoped.ts";
import { insertVaultKey, selectHasContent, selectVaultKey } from "../../store/queries/vault-state.ts";
import { agentRow } from "../access/agent-rights.ts";
import { Draft } from "../changes/commit.ts";
import { type Field, TOTP_FIELD } from "../entries/content.ts";
import { addEntries } from "../entries/rows.ts";

/** Throws `Collision` or `MissingTable` if another instance gets there first. */
export async function initialise(db: Database, rootKey: Bytes, now: number): Promise<Keyring> {
  const [[existing], [content]] = await db.read(selectVaultKey, selectHasContent);
  if (existing) throw new Collision("another instance created the key");
  if (content?.found) {
    const message = "The database holds a vault whose key row is gone. Restore it from a backup.";
    throw new VaultError("service_unavailable", message, { reason: "tampered" });
  }

  const [tokens, counters] = await db.read(selectUnscopedTokens, selectUnscopedCounters);
  const entries = await readUnscopedEntries(db);
  const next = (table: string): number => (counters.find(({ name }) => name === table)?.seq ?? 0) + 1;

  const { keys, wrapped } = await createKeyring(rootKey);
  const state = { next_agent_id: next("unscoped_tokens"), next_entry_id: next("unscoped_entries") };
  const draft = new Draft(
    { keys, ip: null },
    { ...state, id: 1, setup_done: 0, head: 0, head_hash: "", seal: "" },
    now,
  );

  const owners = tokens.map((token) =>
    agentRow(keys, { ...token, scopes: scopeOf(token.id) ?? "", all_access: true, admin: true }),
  );
  draft.write(insertVaultKey(wrapped), ...insertAgents(await Promise.all(owners)), ...dropUnscoped);
  await addEntries(
    draft,
    entries.map(({ name, fields, ...row }) => ({ ...row, scopes: "", content: { name, fields: adoptFields(fields) } })),
    Number.POSITIVE_INFINITY,
  );
  // The log of a new vault starts with its setup, so the audit log hears of this step only if it adopted something.
  const facts = { vault_id: keys.vaultId, adopted_agents: tokens.map(({ id }) => id), adopted_entries: entries.length };
  draft.log({ action: "vault.create", facts, unaudited: tokens.length + entries.length === 0 });
  await db.write(await draft.toBatch({ basis: "first_start" }));
  return keys;
}

async function readUnscopedEntries(db: Database): Promise<UnscopedEntry[]> {
  const all: UnscopedEntry[] = [];
  for (;;) {
    const [page] = await db.read(selectUnscopedEntries(all.at(-1)?.id ?? Number.MIN_SAFE_INTEGER));
    if (page.length === 0) return all;
    all.push(...page);
  }
}

/** Loses nothing: what is not a JSON object is kept whole, in a field named `data`. */
function adoptFields(json: string): Field[] {
  let parsed: unknown;
  try {
    parsed = JSON.parse(json);
  } catch {
    parsed = undefined;
  }
  const object = typeof parsed === "object" && parsed !== null && !Array.isArray(parsed) ? parsed : { data: json };
  return Object.entries(object).map(([name, value]) => ({
    name,
    kind: name === TOTP_FIELD ? "use_only" : "plain",
    value: typeof value === "string" ? value : JSON.stringify(value),
  }));
}
