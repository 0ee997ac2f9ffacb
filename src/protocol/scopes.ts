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

/** The access rule in plain code. `store/access.ts` selects with the same rule in SQL, and this confirms. */
export function reaches(agent: { all_access: boolean; scopes: string }, entry: { scopes: string }): boolean {
  if (agent.all_access) return true;
  const held = new Set(splitScopes(agent.scopes));
  return splitScopes(entry.scopes).some((scope) => held.has(scope));
}
