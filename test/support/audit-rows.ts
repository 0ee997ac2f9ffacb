/** Adds `count` audit records. Each column is an SQL expression, which may use the record's number `i`. */
export function addAuditRecords(db, count, columns) {
  const all = { agent_id: "1", action: "'entry.read'", outcome: "'ok'", ...columns };
  return db.sql(`
    with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})
    insert into audit (${Object.keys(all)}) select ${Object.values(all)} from n`);
}
