// A group is a scope with a name and no token. Entries are shared with it, and agents join it by holding its scope.

import { onlySealed, seal } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { scopeOf, withoutScope } from "../../protocol/scopes.ts";
import type { Group, ScopePageQuery, ScopeUse } from "../../protocol/wire/agents.ts";
import { selectAgent, selectAgentsHolding } from "../../store/queries/agents.ts";
import { selectEntriesInScope, updateEntries } from "../../store/queries/entry-writes.ts";
import { saveRegistrationKey, selectRegistrationKeysHolding } from "../../store/queries/registration-keys.ts";
import {
  deleteGroup,
  saveGroup,
  selectGroup,
  selectReservedScopes,
  selectScopesInUse,
} from "../../store/queries/scopes.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { commit } from "../changes/commit.ts";
import { reviseAgent } from "../changes/revocation.ts";
import type { Vault } from "../core/context.ts";
import { decryptScopeNames, encryptName } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { reviseRow } from "../entries/rows.ts";
import { allocateAgentId } from "./agents.ts";

export async function listScopes(gate: Gate<"admin">, page: ScopePageQuery): Promise<Page<ScopeUse>> {
  const [, rows] = await gate.read(selectScopesInUse(gate.bearer, { ...page, limit: page.limit + 1 }));
  return mapPage(
    cutPage(rows, page.limit, (row) => row.scope),
    async ({ scope, names, agents, entry_count }): Promise<ScopeUse> => {
      const scopeNames = await decryptScopeNames(gate.vault.keys, names);
      const named = scopeNames.get(scope);
      const use = { scope, agents: JSON.parse(agents), entry_count };
      if (!named) return { ...use, name: null, kind: "unclaimed" };
      // The name of a deleted agent is kept apart, so that it is not mistaken for a new agent of the same name.
      if (named.kind === "former") return { ...use, name: null, kind: "unclaimed", former_name: named.name };
      return { ...use, name: named.name, kind: named.kind };
    },
  );
}

export function createGroup(tap: VerifiedTap, name: string): Promise<Group> {
  return commit(tap, [selectReservedScopes], async (draft, [reserved]) => {
    const scope = scopeOf(allocateAgentId(draft, reserved?.scopes));
    if (scope === null) {
      throw new VaultError("conflict", "This vault's ids have passed ffff, so it can have no more groups.");
    }
    draft.write(saveGroup({ scope, name: await encryptName(draft.keys, "scope", scope, name), created_at: draft.now }));
    draft.log({ action: "group.create", target: `scope:${scope}` });
    return { scope, name };
  });
}

export function renameGroup(tap: VerifiedTap, scope: string, name: string): Promise<Group> {
  return commit(tap, [selectGroup(scope)], async (draft, [group]) => {
    if (!group) throw new VaultError("not_found", `There is no group ${scope}.`);
    draft.write(saveGroup({ ...group, name: await encryptName(draft.keys, "scope", scope, name) }));
    draft.log({ action: "group.rename", target: `scope:${scope}` });
    return { scope, name };
  });
}

/** Strips the scope from every list, the trash included. It also clears away the scope of a deleted agent. */
export function removeGroup(tap: VerifiedTap, scope: string): Promise<void> {
  const queries = [
    selectGroup(scope),
    selectAgent(Number.parseInt(scope, 16)),
    selectAgentsHolding(scope),
    selectRegistrationKeysHolding(scope),
  ] as const;
  return commit(tap, queries, async (draft, [group], [agent], holding, holdingKeys) => {
    if (agent) {
      throw new VaultError(
        "conflict",
        `Scope ${scope} belongs to agent ${agent.id}, not to a group. Delete the agent first.`,
      );
    }
    // A row that fails its seal is left as it is: sealing it again would make the forgery good.
    const agents = await onlySealed(draft.keys, "agent", holding);
    const entries = await onlySealed(draft.keys, "entry", await entriesInScope(tap.vault, scope));
    const keys = await onlySealed(draft.keys, "registration_key", holdingKeys);
    if (!group && agents.length + entries.length + keys.length === 0) return;

    for (const row of agents) {
      await reviseAgent(draft, row, { scopes: withoutScope(row.scopes, scope) });
    }
    for (const row of keys) {
      const scopes = withoutScope(row.scopes, scope);
      draft.write(saveRegistrationKey(await seal(draft.keys, "registration_key", { ...row, scopes })));
    }
    const stripped = entries.map((row) => reviseRow(draft, row, { scopes: withoutScope(row.scopes, scope) }));
    draft.write(deleteGroup(scope), ...updateEntries(await Promise.all(stripped)));
    draft.log({
      action: "group.delete",
      target: `scope:${scope}`,
      facts: { agents: agents.length, entries: entries.length },
    });
  });
}

/** Even with the longest scope lists, this many rows fit in one reply from sqld. */
const ENTRIES_PER_READ = 5000;

async function entriesInScope(vault: Vault, scope: string): Promise<EntryRow[]> {
  const all: EntryRow[] = [];
  while (true) {
    const [rows] = await vault.db.read(selectEntriesInScope(scope, all.at(-1)?.id ?? 0, ENTRIES_PER_READ));
    all.push(...rows);
    if (rows.length < ENTRIES_PER_READ) return all;
  }
}
