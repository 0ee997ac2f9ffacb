/** Makes a database hold exactly the rows of an earlier `dump`, as someone who can write to it could. */
export async function putBack({ client }, dump) {
  const statements = Object.keys(dump).map((table) => `delete from ${table}`);
  for (const [table, rows] of Object.entries(dump)) {
    for (const row of rows) {
      const columns = Object.keys(row);
      const sql = `insert or replace into ${table} (${columns}) values (${columns.map(() => "?")})`;
      statements.push({ sql, args: Object.values(row) });
    }
  }
  await client.batch(statements, "write");
}
