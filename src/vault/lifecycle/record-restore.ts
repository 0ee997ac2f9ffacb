// Logs a restore, before the restored vault answers its first request. The log goes on from the backup's last record.

import { MissingTable } from "../../store/database.ts";
import { clearUnrecordedRestore, selectIsRestoreUnrecorded, selectUnrecordedRestore } from "../../store/load.ts";
import { commitWithoutCaller } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";

export async function recordRestore(vault: Vault): Promise<void> {
  try {
    // Whoever made this request may have had nothing to do with the restore, so their address is left out.
    await commitWithoutCaller({ ...vault, ip: null }, "restore", [selectUnrecordedRestore], (draft, [restore]) => {
      const backup_created_at = Number(restore?.backup_created_at) || 0;
      draft.write(clearUnrecordedRestore);
      draft.ends.restored = true;
      draft.log({ action: "vault.restore", target: `backup:${backup_created_at}`, facts: { backup_created_at } });
    });
  } catch (error) {
    if (!(error instanceof MissingTable)) throw error;
    // Another request may have logged it first, and dropped the table.
    const [unrecorded] = await vault.db.read(selectIsRestoreUnrecorded);
    if (unrecorded.length > 0) throw error;
  }
  // The notice is sent once this request has been answered.
  vault.dueAt = vault.now();
}
