// Names, finds and drops the tables and triggers that make up a backup's snapshot. snapshot.ts creates and reads them.

import { LIFETIMES } from "../protocol/limits.ts";
import type { Database } from "./database.ts";
import { type Query, raw } from "./query.ts";

const PREFIX = "snapshot_";

export interface SchemaObject {
  type: "table" | "trigger";
  name: string;
}

/** The name that all of a snapshot's tables and triggers start with. It has the time, by which upkeep finds an abandoned one. */
export function snapshotName(startedAt: number, hexId: string): string {
  return `${PREFIX}${startedAt}_${hexId}_`;
}

/** The triggers come first, which is the order to drop them in. */
export function selectSnapshotObjects(name = PREFIX): Query<SchemaObject> {
  const text =
    "select type, name from sqlite_master where type in ('table', 'trigger') and name glob ? order by 1 desc";
  return raw(text, `${name}*`);
}

/** When this object's snapshot counts as abandoned. If the clock has been set far back since, that is now. */
export function abandonedAt({ name }: SchemaObject, now: number): number {
  const startedAt = Number.parseInt(name.slice(PREFIX.length), 10);
  return startedAt < now + LIFETIMES.backup ? startedAt + LIFETIMES.backup : now;
}

export async function dropObjects(db: Database, objects: readonly SchemaObject[]): Promise<void> {
  const drops = objects.map(({ type, name }) => raw(`drop ${type} if exists "${name.replaceAll('"', '""')}"`));
  if (drops.length > 0) await db.write(drops);
}

/** Call this however a snapshot ended, even if it failed to begin: the reply may have been lost. */
export async function dropSnapshot(db: Database, name: string): Promise<void> {
  const [objects] = await db.read(selectSnapshotObjects(name));
  await dropObjects(db, objects);
}
