// The least that any Worker on libSQL can do: one primary-key SELECT, through the same client.
import { createClient } from "@libsql/client/web";

export default {
  async fetch(_request: Request, env: { LIBSQL_URL: string }): Promise<Response> {
    const { rows } = await createClient({ url: env.LIBSQL_URL }).execute({
      sql: "select * from entries where id = ?",
      args: [1],
    });
    return Response.json(rows[0]);
  },
};
