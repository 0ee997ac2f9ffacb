import { eq, sql } from "drizzle-orm";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { orm, type Query, query } from "../query.ts";
import { type RegistrationKeyRow, registrationKeys } from "../schema.ts";
import { adminLimit, type Bearer, holdsScope } from "./access-rule.ts";

export function selectRegistrationKey(id: number): Query<RegistrationKeyRow> {
  return query(orm.select().from(registrationKeys).where(eq(registrationKeys.id, id)));
}

export function selectRegistrationKeyByHash(hash: string): Query<RegistrationKeyRow> {
  return query(orm.select().from(registrationKeys).where(eq(registrationKeys.key_hash, hash)));
}

export function selectRegistrationKeys(bearer: Bearer, { after, limit, offset }: PageQuery): Query<RegistrationKeyRow> {
  return query(sql<RegistrationKeyRow>`
    select *
    from registration_keys
    where id > ${after}
    order by id
    limit ${adminLimit(bearer, limit)} offset ${offset}`);
}

export function selectRegistrationKeysHolding(scope: string): Query<RegistrationKeyRow> {
  return query(orm.select().from(registrationKeys).where(holdsScope(scope)));
}

export const selectUnrevokedRegistrationKeys: Query<RegistrationKeyRow> = query(
  orm.select().from(registrationKeys).where(sql`revoked_at is null`),
);

export function saveRegistrationKey(row: RegistrationKeyRow): Query {
  return query(orm.insert(registrationKeys).values(row).onConflictDoUpdate({ target: registrationKeys.id, set: row }));
}
