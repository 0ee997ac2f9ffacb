// The names of agents, groups and keys. Each is an envelope bound to what it names.
import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import type { ScopeName } from "../../store/queries/scopes.ts";

export type Named = "agent" | "scope" | "key" | "registration_key";

const UNREADABLE = "(unreadable name)";

export function encryptName(keys: Keyring, kind: Named, id: number | string, name: string): Promise<string> {
  return encrypt(keys, ["name", kind, String(id)], name);
}

/** A name grants nothing, so a damaged one fails no request. */
export async function decryptName(keys: Keyring, kind: Named, id: number | string, envelope: string): Promise<string> {
  return (await decrypt<string>(keys, ["name", kind, String(id)], envelope)) ?? UNREADABLE;
}

export type ScopeNames = ReadonlyMap<string, { kind: "agent" | "group"; name: string }>;

/** Opens what `namesOfScopes` selected. */
export async function decryptScopeNames(keys: Keyring, json: string | null | undefined): Promise<ScopeNames> {
  const rows: ScopeName[] = JSON.parse(json ?? "[]");
  const opened = rows.map(async ([scope, kind, envelope]) => {
    const name = await (kind === "agent"
      ? decryptName(keys, "agent", Number.parseInt(scope, 16), envelope)
      : decryptName(keys, "scope", scope, envelope));
    return [scope, { kind, name }] as const;
  });
  return new Map(await Promise.all(opened));
}
