// Brings a database up to date with the scripts in migrations/, which are bundled as text.

import { max, sql } from "drizzle-orm";
import plainVault from "../../migrations/0001_plain_vault.sql";
import scopedAccess from "../../migrations/0002_scoped_access.sql";
import consoleTables from "../../migrations/0003_console.sql";
import agentGuards from "../../migrations/0004_agent_guards.sql";
import registrationKeys from "../../migrations/0005_registration_keys.sql";
import requests from "../../migrations/0006_requests.sql";
import containment from "../../migrations/0007_containment.sql";
import rootKeyRotation from "../../migrations/0008_root_key_rotation.sql";
import auditFilters from "../../migrations/0009_audit_filters.sql";
import incidents from "../../migrations/0010_incidents.sql";
import brokeredCalls from "../../migrations/0011_brokered_calls.sql";
import pairings from "../../migrations/0012_pairings.sql";
import callRequests from "../../migrations/0013_call_requests.sql";
import identities from "../../migrations/0014_identities.sql";
import minted from "../../migrations/0015_minted.sql";
import lastDelivery from "../../migrations/0016_last_delivery.sql";
import backups from "../../migrations/0017_backups.sql";
import replies from "../../migrations/0018_replies.sql";
import { VaultError } from "../protocol/errors.ts";
import { Collision, type Database } from "./database.ts";
import { orm, type Query, query } from "./query.ts";
import { schemaMigrations } from "./schema.ts";
import { dropObjects, selectSnapshotObjects } from "./snapshot-objects.ts";

/** Only ever append to this list. A migration's version is its place in this list, counted from 1. */
const MIGRATIONS: readonly string[] = [
  plainVault,
  scopedAccess,
  consoleTables,
  agentGuards,
  registrationKeys,
  requests,
  containment,
  rootKeyRotation,
  auditFilters,
  incidents,
  brokeredCalls,
  pairings,
  callRequests,
  identities,
  minted,
  lastDelivery,
  backups,
  replies,
];

export const SCHEMA_VERSION = MIGRATIONS.length;

export const selectSchemaVersion: Query<{ version: number | null }> = query(
  orm.select({ version: max(schemaMigrations.version).as("version") }).from(schemaMigrations),
);

export const createVersionTable: Query = query(
  sql`create table if not exists ${schemaMigrations} (version integer primary key)`,
);

/** The statements that take a database from one version to a later one. */
export function migrationsBetween(current: number, target: number): Query[] {
  return MIGRATIONS.slice(current, target).flatMap((script, i) => [
    query(orm.insert(schemaMigrations).values({ version: current + i + 1 })),
    ...statementsOf(script),
  ]);
}

export function refuseNewerSchema(version: number): void {
  if (version <= SCHEMA_VERSION) return;
  throw new VaultError(
    "service_unavailable",
    `The database is from a newer release of Covault (schema ${version}; this one knows ${SCHEMA_VERSION}). Upgrade Covault.`,
    { reason: "newer_schema" },
  );
}

/**
 * Applies all missing migrations in one batch, which starts by inserting the next version number. If several instances
 * start together, one wins. The others collide on that number, read the version again, and find nothing left to do.
 */
export async function migrate(db: Database, target: number = SCHEMA_VERSION): Promise<void> {
  await db.write([createVersionTable]);
  for (let attempt = 0; ; attempt++) {
    const [[row], snapshots] = await db.read(selectSchemaVersion, selectSnapshotObjects());
    const current = row?.version ?? 0;
    refuseNewerSchema(current);
    if (current >= target) return;

    // An upgrade ends a backup anyway, and SQLite refuses to drop a column that a snapshot's trigger names.
    await dropObjects(db, snapshots);
    try {
      await db.write(migrationsBetween(current, target));
      return;
    } catch (error) {
      if (!(error instanceof Collision)) throw error;
      await db.backOff(attempt);
    }
  }
}

/** Splits a script at its blank lines, and drops comments. A semicolon would not do, since a trigger holds several. */
function statementsOf(script: string): Query[] {
  return script
    .split(/\r?\n\s*\n/)
    .map((block) => block.replace(/--.*/g, "").trim())
    .filter((block) => block !== "")
    .map((block) => ({ sql: block, args: [] }));
}
