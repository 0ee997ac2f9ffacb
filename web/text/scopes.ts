// Names scopes for people. A deleted agent's scope can stay on entries, and is still shown under that agent's name.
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
