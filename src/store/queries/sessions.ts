import { eq, getTableColumns, lte } from "drizzle-orm";
import { orm, type Query, query } from "../query.ts";
import { hardwareKeys, type KeyRow, type SessionRow, sessions } from "../schema.ts";
import type { Bearer } from "./access-rule.ts";

/** The session, and the hardware key that began it. */
export function selectSessionAndKey({ token }: Bearer): [Query<SessionRow>, Query<KeyRow>] {
  const hasToken = eq(sessions.token_hash, token);
  return [
    query(orm.select().from(sessions).where(hasToken)),
    query(
      orm
        .select(getTableColumns(hardwareKeys))
        .from(sessions)
        .innerJoin(hardwareKeys, eq(hardwareKeys.id, sessions.key_id))
        .where(hasToken),
    ),
  ];
}

export function insertSession(row: SessionRow): Query {
  return query(orm.insert(sessions).values(row));
}

/** This is an update and not an upsert, so that it cannot bring back a session that has just ended. */
export function extendSession({ token_hash, expires_at, seal }: SessionRow): Query {
  return query(orm.update(sessions).set({ expires_at, seal }).where(eq(sessions.token_hash, token_hash)));
}

export function deleteSession(tokenHash: string): Query {
  return query(orm.delete(sessions).where(eq(sessions.token_hash, tokenHash)));
}

export function deleteExpiredSessions(now: number): Query {
  return query(orm.delete(sessions).where(lte(sessions.expires_at, now)));
}
