// The standalone Worker, with one more path: /rows-written says how many rows its Durable Object has written so far.
import worker, { VaultObject as Vault } from "../src/standalone.ts";

export class VaultObject extends Vault {
  readonly #cursors: { rowsWritten: number }[] = [];

  constructor(...args: ConstructorParameters<typeof Vault>) {
    super(...args);
    const { sql } = this.ctx.storage;
    const exec = sql.exec.bind(sql);
    sql.exec = (...statement) => {
      const cursor = exec(...statement);
      this.#cursors.push(cursor);
      return cursor;
    };
  }

  override async fetch(request: Request): Promise<Response> {
    if (new URL(request.url).pathname !== "/rows-written") return super.fetch(request);
    return Response.json(this.#cursors.reduce((sum, cursor) => sum + cursor.rowsWritten, 0));
  }
}

export default worker;
