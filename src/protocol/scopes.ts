// A scope is four hex digits that stand for an agent or a group. Agents and entries each carry a list of scopes, with
// commas between. src/vault/access/rule.ts decides what those lists allow.

export const SCOPE_PATTERN = /^[0-9a-f]{4}$/;
export const SCOPE_LIST_PATTERN = /^(?:[0-9a-f]{4}(?:,[0-9a-f]{4})*)?$/;

const LAST_SCOPE = 0xffff;

/** The scope of an agent or group, or null once ids have outgrown four hex digits. */
export function scopeOf(id: number): string | null {
  return id <= LAST_SCOPE ? id.toString(16).padStart(4, "0") : null;
}

export function splitScopes(list: string): string[] {
  return list === "" ? [] : list.split(",");
}

export function joinScopes(scopes: Iterable<string>): string {
  return [...new Set(scopes)].join(",");
}

export function withoutScope(list: string, scope: string): string {
  return joinScopes(splitScopes(list).filter((held) => held !== scope));
}

/** Whether two lists have a scope in common. An empty list has none in common with any. */
export function sharesScope(a: { scopes: string }, b: { scopes: string }): boolean {
  const held = new Set(splitScopes(a.scopes));
  return splitScopes(b.scopes).some((scope) => held.has(scope));
}
