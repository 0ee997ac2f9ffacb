// The names of agents, groups, hardware keys and registration keys. Each is stored in an envelope bound to what it names.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { type NamedKind, PLACES } from "../../crypto/labels.ts";
import type { ScopeName } from "../../store/queries/scopes.ts";

const UNREADABLE = "(unreadable name)";

export function encryptName(keys: Keyring, kind: NamedKind, id: number | string, name: string): Promise<string> {
  return encrypt(keys, PLACES.name(kind, id), name);
}

/** A name grants nothing, so a damaged one gets a placeholder and fails no request. */
export async function decryptName(
  keys: Keyring,
  kind: NamedKind,
  id: number | string,
  envelope: string,
): Promise<string> {
  const name = await decrypt<string>(keys, PLACES.name(kind, id), envelope);
  return name ?? UNREADABLE;
}

export type ScopeNames = ReadonlyMap<string, { kind: ScopeName[1]; name: string }>;

/** Decrypts the JSON that the store's `namesOfScopes` selects. */
export async function decryptScopeNames(keys: Keyring, json: string | null | undefined): Promise<ScopeNames> {
  const rows: ScopeName[] = JSON.parse(json ?? "[]");
  const decrypted = rows.map(async ([scope, kind, envelope]) => {
    const name =
      kind === "group"
        ? await decryptName(keys, "scope", scope, envelope)
        : await decryptName(keys, "agent", Number.parseInt(scope, 16), envelope);
    return [scope, { kind, name }] as const;
  });
  return new Map(await Promise.all(decrypted));
}
