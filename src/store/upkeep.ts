import { sql } from "drizzle-orm";
import { LIFETIMES } from "../protocol/limits.ts";
import { query } from "./query.ts";

export const selectNextDue = query(sql<{ at: number | null }>`
  select min(deleted_at) + ${LIFETIMES.trash} as at from entries indexed by entries_in_trash where deleted_at is not null`);
