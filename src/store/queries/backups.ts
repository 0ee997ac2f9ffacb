// The one row that says how the daily backup is getting on.

import { eq, sql } from "drizzle-orm";
import { orm, type Query, query } from "../query.ts";
import { type BackupStateRow, backupState } from "../schema.ts";

export const selectBackupState: Query<BackupStateRow> = query(orm.select().from(backupState));

/** A compare-and-swap. It changes no row if another instance has begun or ended a try since `seen` was read. */
export function claimBackup(attempt: string, seen: BackupStateRow | undefined): Query {
  const set = { attempt, running: 1 };
  const setWhere = sql`attempt is ${seen?.attempt ?? null} and running = ${seen?.running ?? 0}`;
  return query(
    orm
      .insert(backupState)
      .values({ id: 1, ...set })
      .onConflictDoUpdate({ target: backupState.id, set, setWhere }),
  );
}

/** It changes no row if another try has taken the place of this one. */
export function updateAttempt(attempt: string, outcome: Partial<BackupStateRow>): Query {
  return query(orm.update(backupState).set(outcome).where(eq(backupState.attempt, attempt)));
}

/** For when the root key changes. The copies so far may not open with it, so a new one is due. */
export const forgetGoodBackup: Query = query(orm.update(backupState).set({ good_at: null }));

export function noteDownload(downloaded_at: number): Query {
  const set = { downloaded_at };
  return query(
    orm
      .insert(backupState)
      .values({ id: 1, ...set })
      .onConflictDoUpdate({ target: backupState.id, set }),
  );
}
