// Watches over a database file while it is in use. Once it is found damaged, every query fails until the next start. So
// nothing more is written to it, and the status route stops saying that the vault is ready.

import type { LostData } from "../store/database.ts";
import type { FileDatabase } from "../store/drivers/file.ts";
import { damaged, describeDamage, diskFault, findDamage, showsDamage, sizeOf } from "./file-faults.ts";

/** `onDamage` is called once. Each checkpoint first checks the whole file. */
export function watchFile(path: string, database: FileDatabase, onDamage?: (damage: LostData) => void): FileDatabase {
  let damage: LostData | undefined;
  let lastSize = sizeOf(path);

  function note(found: LostData | undefined): void {
    if (damage || !found) return;
    damage = found;
    onDamage?.(found);
  }

  /** SQLite would go on serving from its cache. Only a VACUUM makes a sound file smaller. */
  async function checkIfShrunk(): Promise<void> {
    const size = sizeOf(path);
    if (size < lastSize) note(size === 0 ? damaged(path, "is empty or missing") : await findDamage(path));
    lastSize = size;
  }

  async function watched<Result>(work: () => Promise<Result>): Promise<Result> {
    if (!damage) await checkIfShrunk();
    if (damage) throw damage;
    try {
      return await work();
    } catch (error) {
      if (showsDamage(error)) note(describeDamage(path, error));
      throw damage ?? diskFault(path, error) ?? error;
    }
  }

  return {
    connect: (signal) => ({
      batch: (statements, mode) => watched(() => database.connect(signal).batch(statements, mode)),
    }),
    async checkpoint() {
      if (!damage) note(await findDamage(path));
      await watched(database.checkpoint);
    },
    close: database.close,
  };
}
