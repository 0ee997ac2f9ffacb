// Finds the audit records that match a filter, without reading the whole log.
//
// A filter by entry, or by agent alone, has an index. Any other reads the summaries in `audit_blocks`, newest first, and
// opens only the blocks that may hold a match. A summary only rules blocks out: each record is still tested itself. So the
// result is exact, even when the instances' clocks differ and `at` does not rise with `id`.

import { and, eq, gte, inArray, or, type SQL, sql } from "drizzle-orm";
import type { AuditQuery } from "../../protocol/wire/audit.ts";
import { audit } from "../schema.ts";

const lastSummarisedId = sql`ifnull((select last_id from audit_blocks order by first_id desc limit 1), 0)`;

/** Selects ids, among which are the newest `count` that match. */
export function matchingAuditIds(filter: AuditQuery, count: SQL): SQL {
  const maxId = (filter.before ?? Number.MAX_SAFE_INTEGER) - 1;
  const records = recordsFor(filter);
  const matches = recordMatches(filter);
  const newestAfter = (id: SQL): SQL => sql`
    select id
    from ${records}
    where id > ${id} and id <= ${maxId} and ${matches}
    order by id desc
    limit ${count}`;

  const needsSummaries = [filter.action, filter.outcome, filter.since].some((value) => value !== undefined);
  if (filter.entry_id !== undefined || !needsSummaries) return newestAfter(sql`0`);

  const newestInBlocks = sql`
    select id
    from audit_blocks b
    cross join ${records} on id >= b.first_id and id <= min(b.last_id, ${maxId})
    where b.first_id <= ${maxId} and ${blockMayMatch(filter)} and ${matches}
    order by b.first_id desc, id desc
    limit ${count}`;
  return sql`select id from (${newestAfter(lastSummarisedId)}) union all select id from (${newestInBlocks})`;
}

/** The index is named, because SQLite has no statistics by which to choose. */
function recordsFor({ entry_id, agent_id }: AuditQuery): SQL {
  if (entry_id !== undefined) return sql`audit indexed by audit_by_entry`;
  if (agent_id !== undefined) return sql`audit indexed by audit_by_agent`;
  return sql`audit not indexed`;
}

function actionsIn(list: string): string[] {
  return list.split(",");
}

function recordMatches(filter: AuditQuery): SQL {
  const conditions = and(
    filter.agent_id === undefined ? undefined : eq(audit.agent_id, filter.agent_id),
    filter.entry_id === undefined ? undefined : eq(audit.entry_id, filter.entry_id),
    filter.action === undefined ? undefined : inArray(audit.action, actionsIn(filter.action)),
    filter.outcome === undefined ? undefined : eq(audit.outcome, filter.outcome),
    filter.since === undefined ? undefined : gte(audit.at, filter.since),
  );
  return conditions ?? sql`1`;
}

/** A block's `kinds` looks like `,entry.read:ok,entry.totp:denied,`, and its `agent_kinds` like `,entry.read:ok:2,`. */
function blockMayMatch({ action, outcome, agent_id, since }: AuditQuery): SQL {
  const actionParts = action === undefined ? [""] : actionsIn(action).map((one) => `,${one}`);
  const outcomes = outcome === undefined ? ["ok", "denied"] : [outcome];
  const kinds = actionParts.flatMap((part) => outcomes.map((wanted) => `${part}:${wanted}`));
  const tests = kinds.map((kind) => {
    const hasKind = sql`instr(b.kinds, ${`${kind},`}) > 0`;
    if (agent_id === undefined) return hasKind;
    return sql`(${hasKind} and instr(b.agent_kinds, ${`${kind}:${agent_id},`}) > 0)`;
  });
  return sql`b.latest_at >= ${since ?? Number.MIN_SAFE_INTEGER} and ${or(...tests)}`;
}
