// A hosted vault's setup code is one of its encrypted secrets. No isolate relies on a cached copy: it reads the code
// from the control database each time, so erasing or replacing one takes effect everywhere at once.

import { newToken } from "../crypto/tokens.ts";
import { logFault } from "../http/response.ts";
import type { Query } from "../store/query.ts";
import type { SetupCodeStore } from "../vault/core/context.ts";
import { type Control, decryptVaultSecrets, encryptVaultSecrets, sql, type VaultRow } from "./control-database.ts";

/** `openControl` must return a handle with a fresh time budget, because the store outlives a request. */
export function hostedSetupCode(openControl: () => Promise<Control>, slug: string): SetupCodeStore {
  return {
    async read() {
      const control = await openControl();
      const row = await vaultWithSecrets(control, slug);
      if (!row) return null;
      const { setupCode } = await decryptVaultSecrets(control, row);
      return setupCode;
    },
    async drop() {
      try {
        await eraseSetupCode(await openControl(), slug);
        return true;
      } catch (error) {
        logFault(error, "setup");
        return false;
      }
    },
  };
}

async function vaultWithSecrets({ db }: Control, slug: string): Promise<VaultRow | undefined> {
  const [[row]] = await db.read(sql<VaultRow>`select * from vaults where slug = ${slug} and secrets is not null`);
  return row;
}

async function eraseSetupCode(control: Control, slug: string): Promise<void> {
  for (let attempt = 0; ; attempt++) {
    const row = await vaultWithSecrets(control, slug);
    const erase = row && (await changeSetupCode(control, row, null));
    if (!erase) return;
    const [erased] = await control.db.write([erase]);
    if (erased) return;
    await control.db.backOff(attempt);
  }
}

/**
 * Returns the statements that give a new code to each of the account's vaults that still has one, closed vaults
 * included. One changes no row only if its code has been erased or replaced in the meantime, which serves as well.
 */
export async function replaceSetupCodes(control: Control, accountId: number): Promise<Query[]> {
  const [rows] = await control.db.read(
    sql<VaultRow>`select * from vaults where account_id = ${accountId} and secrets is not null`,
  );
  const updates = await Promise.all(rows.map((row) => changeSetupCode(control, row, newToken("setup"))));
  return updates.filter((update) => update !== undefined);
}

/** Returns a compare-and-swap of the vault's secrets, or undefined if its code has been erased. */
async function changeSetupCode(control: Control, row: VaultRow, setupCode: string | null): Promise<Query | undefined> {
  const before = await decryptVaultSecrets(control, row);
  if (before.setupCode === null) return undefined;
  const after = await encryptVaultSecrets(control, row, { ...before, setupCode });
  return sql`update vaults set secrets = ${after} where slug = ${row.slug} and secrets = ${row.secrets}`;
}
