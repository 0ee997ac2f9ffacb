// A backup's last page, which holds the wrapped vault key.

import { rewrap, type WrappedVaultKey } from "../../crypto/keyring.ts";
import { firstRowOf, type TablePage } from "../../protocol/backup-file.ts";
import type { Bytes } from "../../protocol/bytes.ts";

export function vaultKeyIn(page: TablePage): WrappedVaultKey {
  const row = firstRowOf(page);
  return {
    vault_id: String(row.vault_id ?? ""),
    wrapped_key: String(row.wrapped_key ?? ""),
    second_wrapped_key: String(row.second_wrapped_key ?? ""),
  };
}

/** Returns the same page, with the vault key wrapped under the root key `to` alone. It is undefined unless `from` opens it. */
export async function rewrapKeyPage(page: TablePage, from: Bytes, to: Bytes): Promise<TablePage | undefined> {
  const wrapped = await rewrap(vaultKeyIn(page), from, to);
  if (!wrapped) return undefined;
  const row: ReturnType<typeof firstRowOf> = { ...firstRowOf(page), wrapped_key: wrapped, second_wrapped_key: null };
  return { ...page, rows: [page.columns.map((column) => row[column] ?? null)] };
}
