import { deleteExpiredChallenges, deleteExpiredInvites } from "../store/keys.ts";
import { deleteExpiredSessions } from "../store/sessions.ts";
import { eraseExpiredTrash } from "./entries/trash.ts";
import type { Vault } from "./open.ts";

/** Scheduled work. Everything that it removes has already stopped counting, so a late run costs only space. */
export async function runUpkeep(vault: Vault): Promise<void> {
  const now = vault.now();
  await vault.db.write([deleteExpiredChallenges(now), deleteExpiredInvites(now), deleteExpiredSessions(now)]);
  await eraseExpiredTrash(vault);
}
