// A seal is an HMAC over the columns of a row that grant something. It hides nothing. It shows that the vault wrote the
// row, so a row that was forged or edited in the database is ignored.

import { type Bytes, fromBase64, toBase64Url, toUtf8 } from "../protocol/bytes.ts";
import type { Keyring } from "./keyring.ts";

/**
 * The columns that a seal covers, for each kind of row. A null column is left out of the MAC, so a
 * nullable column can join the end of a list without resealing old rows. Names and order are storage format.
 */
export const SEALED_COLUMNS = {
  state: ["setup_done", "next_agent_id", "next_entry_id", "head", "head_hash"],
  agent: [
    "id",
    "token_hash",
    "name",
    "scopes",
    "all_access",
    "admin",
    "created_at",
    "expires_at",
    "allowed_ips",
    "max_entries_per_hour",
    "locked",
    "capabilities",
    "registration_key_id",
    "minted_by",
    "version",
  ],
  entry: ["id", "scopes", "stamp", "name_key", "version", "content_version", "created_at", "updated_at", "deleted_at"],
  key: ["id", "public_key", "sign_count", "agent_id", "created_at"],
  challenge: ["challenge_id", "challenge", "purpose", "holder", "nonce", "created_at", "expires_at"],
  invite: ["code_hash", "agent_id", "invited_by", "signed_with", "expires_at", "l3_wrap"],
  session: ["token_hash", "agent_id", "key_id", "created_at", "expires_at"],
  job: ["token_hash", "agent_id", "key_id", "created_at", "expires_at"],
  recovery: ["verifier", "l3_key_id", "l3_wrap", "set_by", "created_at"],
  registration_key: [
    "id",
    "key_hash",
    "scopes",
    "reusable",
    "agent_ttl_seconds",
    "minted_by",
    "created_at",
    "expires_at",
    "revoked_at",
    "uses",
  ],
  request: [
    "id",
    "agent_id",
    "token_hash",
    "status",
    "created_at",
    "expires_at",
    "decided_by",
    "detail",
    "session_key",
    "revoked",
    "call_key",
  ],
  lease: ["id", "agent_id", "entry_id", "expires_at"],
} as const;

type Kind = keyof typeof SEALED_COLUMNS;
type Columns<K extends Kind> = Record<(typeof SEALED_COLUMNS)[K][number], string | number | null>;

function message<K extends Kind>(kind: K, row: Columns<K>): Bytes {
  const names: readonly (keyof Columns<K>)[] = SEALED_COLUMNS[kind];
  const columns = names.filter((name) => row[name] !== null).map((name) => [name, row[name]]);
  return toUtf8(JSON.stringify([kind, columns]));
}

/** Returns the row with its seal. Pass only what the vault made itself or has just checked with `isSealed`. */
export async function seal<K extends Kind, Row extends Columns<K>>(
  keys: Keyring,
  kind: K,
  row: Row,
): Promise<Row & { seal: string }> {
  const mac = await crypto.subtle.sign("HMAC", keys.seal, message(kind, row));
  return { ...row, seal: toBase64Url(new Uint8Array(mac)) };
}

export async function isSealed<K extends Kind>(
  keys: Keyring,
  kind: K,
  row: Columns<K> & { seal: string },
): Promise<boolean> {
  try {
    return await crypto.subtle.verify("HMAC", keys.seal, fromBase64(row.seal), message(kind, row));
  } catch {
    return false;
  }
}

/** Returns the row if there is one and its seal is valid. */
export async function ifSealed<K extends Kind, Row extends Columns<K> & { seal: string }>(
  keys: Keyring,
  kind: K,
  row: Row | undefined,
): Promise<Row | undefined> {
  return row && (await isSealed(keys, kind, row)) ? row : undefined;
}

/** Returns those rows whose seals are valid. */
export async function onlySealed<K extends Kind, Row extends Columns<K> & { seal: string }>(
  keys: Keyring,
  kind: K,
  rows: readonly Row[],
): Promise<Row[]> {
  const sealed = await Promise.all(rows.map((row) => isSealed(keys, kind, row)));
  return rows.filter((_, i) => sealed[i]);
}
