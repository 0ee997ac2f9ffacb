import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { Database } from "../../src/store/database.ts";
import { openFile } from "../../src/store/drivers/file.ts";
import { migrate, SCHEMA_VERSION } from "../../src/store/migrations.ts";
import { raw } from "../../src/store/query.ts";
import { dumpSnapshot } from "../../src/store/snapshot.ts";
import { selectSnapshotObjects, snapshotName } from "../../src/store/snapshot-objects.ts";
import { scratchFolder } from "../support/commands.ts";

test("the snapshot of a host that was killed cannot stand in the way of a migration", async () => {
  const file = openFile(pathToFileURL(join(scratchFolder(), "vault.db")).href);
  onTestFinished(() => file.close());
  const db = new Database(file.connect, 60_000);
  const schema = SCHEMA_VERSION - 1;
  await migrate(db, schema);
  await dumpSnapshot(db, { name: snapshotName(1, "ab"), schema }).next();
  const dropColumn = [raw("alter table agents drop column locked")];
  await expect(db.write(dropColumn)).rejects.toThrow("refused a statement");

  await migrate(db);
  expect(await db.read(selectSnapshotObjects())).toEqual([[]]);
  await db.write(dropColumn);
});
