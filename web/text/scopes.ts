// Names scopes for people. A deleted agent's scope can stay on entries, and is still shown under that agent's name.

import { sharedAmong } from "../../src/client/namesakes.ts";
import { splitScopes } from "../../src/protocol/scopes.ts";
import type { ScopeUse } from "../../src/protocol/wire/agents.ts";
import type { EntryMeta } from "../../src/protocol/wire/entries.ts";

export function markDeleted(name: string): string {
  return `${name} (deleted)`;
}

export function scopeLabel({ scope, name, former_name }: ScopeUse): string {
  if (former_name !== undefined) return markDeleted(former_name);
  return name ?? `Scope ${scope}`;
}

/** Says whose a scope is, where its name does not. An agent's own scope is its id in hex. */
export function ownerOfScope({ scope, kind }: Pick<ScopeUse, "scope" | "kind">): string {
  return kind === "group" ? `group ${scope}` : `agent ${Number.parseInt(scope, 16)}`;
}

/** Returns a function like `scopeLabel`, which tells apart the agents, and the groups, that share a name among these. */
export function scopeLabeller(scopes: readonly ScopeUse[]): (use: ScopeUse) => string {
  const keyOf = (use: ScopeUse): string => `${use.kind} ${scopeLabel(use)}`;
  const isShared = sharedAmong(scopes.map(keyOf));
  return (use) => (isShared(keyOf(use)) ? `${scopeLabel(use)} (${ownerOfScope(use)})` : scopeLabel(use));
}

export interface EntryScope {
  scope: string;
  label: string;
  /** Whether it belonged to an agent that has been deleted. */
  isFormer: boolean;
}

export function scopesOfEntry(entry: Pick<EntryMeta, "scopes" | "scope_names" | "former_scopes">): EntryScope[] {
  return splitScopes(entry.scopes).map((scope, i) => {
    const name = entry.scope_names[i] ?? scope;
    const isFormer = entry.former_scopes?.includes(scope) ?? false;
    return { scope, label: isFormer ? markDeleted(name) : name, isFormer };
  });
}
