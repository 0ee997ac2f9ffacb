// Reads and writes the settings of a broker that mints credentials, where they are more than plain text.

/** This is AWS's own limit. */
export const SESSION_POLICY_CHARS = 2048;
export const NOT_A_POLICY = "must be a policy document, as JSON text";

export function isJsonObject(text: string): boolean {
  try {
    return JSON.parse(text)?.constructor === Object;
  } catch {
    return false;
  }
}

/** AWS counts white space towards its limit on a policy's size. Text that is no policy is returned as it is. */
export function compactPolicy(text: string): string {
  return isJsonObject(text) ? JSON.stringify(JSON.parse(text)) : text;
}

/** The endpoint of STS in one of AWS's ordinary regions. */
export function stsUrlOf(region: string): string {
  return `https://sts.${region}.amazonaws.com`;
}

export const ACCESS_LEVELS = ["read", "write", "admin"] as const;
type Permissions = Record<string, (typeof ACCESS_LEVELS)[number]>;

/** Reads a GitHub App's permissions, as in `contents=write,issues=read`. Returns undefined if any is malformed. */
export function parsePermissions(text: string): Permissions | undefined {
  const permissions: Permissions = {};
  for (const pair of text.trim().split(/[\s,]+/)) {
    const [, name, given] = /^([a-z_]+)=(\w+)$/.exec(pair) ?? [];
    const level = ACCESS_LEVELS.find((known) => known === given);
    if (!name || !level) return undefined;
    permissions[name] = level;
  }
  return permissions;
}
