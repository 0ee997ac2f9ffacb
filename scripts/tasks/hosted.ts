import { existsSync } from "node:fs";
import { join } from "node:path";
import { stop as stopEsbuild } from "esbuild";
import { newSecret } from "../../src/crypto/tokens.ts";
import { prepareFolder, readOrCreateKey } from "../../src/node/data-folder.ts";
import { hasBeenUsed, markAsUsed } from "../../src/node/lost-data.ts";
import { parseHostOptions } from "../../src/node/options.ts";
import { stopRequested } from "../../src/node/shutdown.ts";
import { Database, LostData } from "../../src/store/database.ts";
import { remoteConnector } from "../../src/store/drivers/remote.ts";
import { readRemoteDatabase, type Settings, setting } from "../../src/vault/core/config.ts";
import { bundleWorker, HOSTED_BUNDLE } from "../bundle.ts";
import { freePort, startNamespacedSqld } from "../sqld.ts";
import { serveUntil, startWorkerd } from "../workerd.ts";

/** Matches the environment variables that are passed on to the Worker. */
const SETTING_NAME = /^(COVAULT|LIBSQL|SQLD|TURSO)_/;

/** Runs the hosted layer's bundle in workerd, with a sqld namespace for each vault. */
export default async function hosted(args: string[]): Promise<void> {
  const stop = stopRequested();
  const { host, data, ...options } = parseHostOptions(args, ".covault-hosted");
  await bundleWorker("hosted");
  await stopEsbuild();
  prepareFolder(data);

  const userSettings = Object.entries(process.env).filter(([name, value]) => SETTING_NAME.test(name) && value);
  const sqld = setting(process.env, "LIBSQL_URL") ? undefined : await startNamespacedSqld(join(data, "sqld"));
  try {
    const port = await freePort(options.port, host);
    const hostedKey = await hostedKeyFor({ ...process.env, ...sqld?.settings }, data);
    const settings = {
      COVAULT_ORIGIN: `http://localhost:${port}`,
      COVAULT_OPERATOR_KEY: newSecret("cvt_op_"),
      COVAULT_HOSTED_KEY: hostedKey,
      ...Object.fromEntries(userSettings),
      ...sqld?.settings,
    };
    const lines = [`The hosted layer is running at ${settings.COVAULT_ORIGIN}`, `Its data is in ${data}`];
    // A key that the user chose is not printed.
    if (!setting(process.env, "COVAULT_OPERATOR_KEY")) {
      lines.push("The operator key for this run:", `  COVAULT_OPERATOR_KEY=${settings.COVAULT_OPERATOR_KEY}`);
    }
    const worker = await startWorkerd(HOSTED_BUNDLE, settings, { host, port });
    await serveUntil(stop, worker, "/manage/status", () => {
      markAsUsed(process.env, data);
      return lines.join("\n");
    });
  } finally {
    await sqld?.stop();
  }
}

/** Refuses to make a new key for an old control database, or a new control database in a folder that has had one. */
async function hostedKeyFor(env: Settings, folder: string): Promise<string> {
  const db = new Database(remoteConnector(readRemoteDatabase(env)));
  const [tables] = await db.read({ sql: "select 1 from sqlite_master where name = 'control'", args: [] });
  const hasData = tables.length > 0;
  if (!hasData && hasBeenUsed(process.env, folder)) {
    throw new LostData(`The control database is empty, though ${folder} has been used for one.`);
  }

  const given = setting(env, "COVAULT_HOSTED_KEY");
  if (given !== undefined) return given;
  const path = join(folder, "hosted.key");
  if (hasData && !existsSync(path)) {
    throw new Error(`COVAULT_HOSTED_KEY is not set and ${path} is missing, but the control database needs its key.`);
  }
  return readOrCreateKey(path);
}
