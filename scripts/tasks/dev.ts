import { join } from "node:path";
import { stop as stopEsbuild } from "esbuild";
import { greeting, prepareFolder, rootKeyFor, withLocalDefaults } from "../../src/node/data-folder.ts";
import { DEFAULT_DEV_DATA, parseHostOptions } from "../../src/node/options.ts";
import { stopRequested } from "../../src/node/shutdown.ts";
import { setupCodeInFolder } from "../../src/node/used-setup-code.ts";
import { Database } from "../../src/store/database.ts";
import { remoteConnector } from "../../src/store/drivers/remote.ts";
import { readRemoteDatabase, setting } from "../../src/vault/core/config.ts";
import { storedSetupDone, storedVaultKey } from "../../src/vault/lifecycle/open.ts";
import { bundleWorker, WORKER_BUNDLE } from "../bundle.ts";
import { freePort, startSqld } from "../sqld.ts";
import { serveUntil, startWorkerd } from "../workerd.ts";

/** Runs the bundle that would be deployed, in workerd, on a real sqld or on the database in LIBSQL_URL. */
export default async function dev(args: string[]): Promise<void> {
  const stop = stopRequested();
  const { host, data, ...options } = parseHostOptions(args, DEFAULT_DEV_DATA);
  await bundleWorker("worker");
  await stopEsbuild();
  prepareFolder(data);

  const sqld = setting(process.env, "LIBSQL_URL") ? undefined : await startSqld(join(data, "sqld"));
  try {
    const env = sqld ? { ...process.env, LIBSQL_URL: sqld.url } : process.env;
    const port = await freePort(options.port, host);
    const connect = remoteConnector(readRemoteDatabase(env));
    const rootKey = await rootKeyFor(env, data, connect);
    const settings = withLocalDefaults(env, port, rootKey);
    if (await wasSetUp(data, new Database(connect))) settings.COVAULT_SETUP_DONE = "1";
    const worker = await startWorkerd(WORKER_BUNDLE, settings, { host, port });
    await serveUntil(stop, worker, "/api/status", (status) => greeting(env, settings, data, status.setup_required));
  } finally {
    await sqld?.stop();
  }
}

/** A Worker cannot write to the data folder, so this keeps the Node host's record of a setup for it, at each start. */
async function wasSetUp(folder: string, db: Database): Promise<boolean> {
  const vaultKey = await storedVaultKey(db);
  if (!vaultKey) return false;
  const store = setupCodeInFolder(folder, "");
  if (await storedSetupDone(db)) await store.drop(vaultKey.vault_id);
  return (await store.read(vaultKey.vault_id)) === null;
}
