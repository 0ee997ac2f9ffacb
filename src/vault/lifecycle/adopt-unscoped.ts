// Upgrades a vault from before scopes, which stored plain entries and tokens that opened all of them.
//
// This is the only code that seals rows which the vault did not write itself. It runs once, in the batch that creates the
// vault key, and that batch drops the old tables. In a new vault they are empty.

import { scopeOf } from "../../protocol/scopes.ts";
import type { Database } from "../../store/database.ts";
import { insertAgents } from "../../store/queries/agents.ts";
import type { UnscopedEntry } from "../../store/queries/unscoped.ts";
import {
  dropUnscoped,
  selectUnscopedCounters,
  selectUnscopedEntries,
  selectUnscopedTokens,
} from "../../store/queries/unscoped.ts";
import { agentRow } from "../agents/rows.ts";
import { Secret } from "../audit/secret.ts";
import type { Draft } from "../core/draft.ts";
import type { Field } from "../entries/content.ts";
import { TOTP_FIELD } from "../entries/content.ts";
import { addEntries } from "../entries/rows.ts";

/** Each old token becomes an owner, and each old entry is encrypted and shared with nobody. Ids stay as they were. */
export async function adoptUnscoped(db: Database, draft: Draft): Promise<{ agentIds: number[]; entryCount: number }> {
  const [tokens, counters] = await db.read(selectUnscopedTokens, selectUnscopedCounters);
  const entries = await readUnscopedEntries(db);

  const lastIdOf = (table: string): number => counters.find(({ name }) => name === table)?.seq ?? 0;
  draft.state.next_agent_id = lastIdOf("unscoped_tokens") + 1;
  draft.state.next_entry_id = lastIdOf("unscoped_entries") + 1;

  const owners = await Promise.all(
    tokens.map((token) =>
      agentRow(draft.keys, { ...token, scopes: scopeOf(token.id) ?? "", all_access: true, admin: true }),
    ),
  );
  draft.write(...insertAgents(owners), ...dropUnscoped);

  const adopted = entries.map(({ name, fields, ...row }) => ({
    ...row,
    scopes: "",
    content: { name, fields: adoptFields(fields) },
  }));
  await addEntries(draft, adopted, Number.POSITIVE_INFINITY);
  return { agentIds: tokens.map(({ id }) => id), entryCount: entries.length };
}

async function readUnscopedEntries(db: Database): Promise<UnscopedEntry[]> {
  const all: UnscopedEntry[] = [];
  while (true) {
    const [page] = await db.read(selectUnscopedEntries(all.at(-1)?.id ?? Number.MIN_SAFE_INTEGER));
    if (page.length === 0) return all;
    all.push(...page);
  }
}

/** Nothing is lost. Text that is not a JSON object is kept whole, in a field named `data`. */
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
    value: new Secret(typeof value === "string" ? value : JSON.stringify(value)),
  }));
}
