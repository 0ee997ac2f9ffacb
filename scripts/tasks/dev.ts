import { existsSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { stop as stopEsbuild } from "esbuild";
import { greeting, prepareFolder, rootKeyFor, withLocalDefaults } from "../../src/node/data-folder.ts";
import { refuseIfOnlyLogIsLeft } from "../../src/node/file-faults.ts";
import { markAsUsed, requireVaultIfUsed, withWayBack } from "../../src/node/lost-data.ts";
import { DEFAULT_DEV_DATA, parseHostOptions } from "../../src/node/options.ts";
import { stopRequested } from "../../src/node/shutdown.ts";
import { setupCodeInFolder } from "../../src/node/used-setup-code.ts";
import { type Connector, Database } from "../../src/store/database.ts";
import { openFile } from "../../src/store/drivers/file.ts";
import { remoteConnector } from "../../src/store/drivers/remote.ts";
import { readRemoteDatabase, type Settings, setting } from "../../src/vault/core/config.ts";
import { storedSetupDone, storedVaultKey } from "../../src/vault/lifecycle/open.ts";
import { bundleWorker, STANDALONE_BUNDLE, WORKER_BUNDLE } from "../bundle.ts";
import { freePort, startSqld } from "../sqld.ts";
import { type ObjectRuntime, objectFileIn, objectRuntime, serveUntil, startWorkerd } from "../workerd.ts";

const STANDALONE_FLAG = "--standalone";
const STANDALONE_DATA = ".covault-standalone";
const SQLD_FOLDER = "sqld";
const OBJECT_FOLDER = "object";

/** Where a local Worker keeps its vault. */
interface Storage {
  /** Opens the database from outside the Worker, to see what it holds before the Worker starts. */
  connect: Connector;
  /** Called once that has been seen. */
  release?(): void;
  stop?(): Promise<void>;
  settings?: Settings;
  runtime?: ObjectRuntime;
}

/** Runs the bundle that would be deployed, in workerd. */
export default async function dev(args: string[]): Promise<void> {
  const stop = stopRequested();
  const isStandalone = args.includes(STANDALONE_FLAG);
  const hostArgs = args.filter((arg) => arg !== STANDALONE_FLAG);
  const { host, data, ...options } = parseHostOptions(hostArgs, isStandalone ? STANDALONE_DATA : DEFAULT_DEV_DATA);
  await bundleWorker(isStandalone ? "standalone" : "worker");
  await stopEsbuild();
  prepareFolder(data);

  const storage = isStandalone ? objectStorage(data) : await serverStorage(data);
  try {
    const env = { ...process.env, ...storage.settings };
    const port = await freePort(options.port, host);
    await requireVaultIfUsed(process.env, data, storage.connect);
    const rootKey = await rootKeyFor(env, data, storage.connect);
    const settings = withLocalDefaults(env, port, rootKey);
    if (await wasSetUp(data, new Database(storage.connect))) settings.COVAULT_SETUP_DONE = "1";
    storage.release?.();

    const bundle = isStandalone ? STANDALONE_BUNDLE : WORKER_BUNDLE;
    const worker = await startWorkerd(bundle, settings, { host, port, ...storage.runtime });
    await serveUntil(stop, worker, "/api/status", (status) => {
      markAsUsed(process.env, data);
      return greeting(env, settings, data, status.setup_required);
    });
  } catch (error) {
    throw await withWayBack(error, process.env, data);
  } finally {
    await storage.stop?.();
  }
}

/** A real sqld, or the database in LIBSQL_URL. */
async function serverStorage(data: string): Promise<Storage> {
  if (setting(process.env, "LIBSQL_URL")) return { connect: remoteConnector(readRemoteDatabase(process.env)) };
  if (existsSync(join(data, OBJECT_FOLDER))) throw new Error(`${data} holds a standalone vault. Add --standalone.`);
  const sqld = await startSqld(join(data, SQLD_FOLDER));
  const settings = { LIBSQL_URL: sqld.url };
  return { connect: remoteConnector(readRemoteDatabase({ ...process.env, ...settings })), settings, stop: sqld.stop };
}

function objectStorage(data: string): Storage {
  if (existsSync(join(data, SQLD_FOLDER))) throw new Error(`${data} holds a vault on sqld. Leave out --standalone.`);
  const folder = join(data, OBJECT_FOLDER);
  const file = objectFileIn(folder);
  if (file) refuseIfOnlyLogIsLeft(file);
  const { connect, close } = openFile(file ? pathToFileURL(file).href : ":memory:");
  return { connect, release: close, runtime: objectRuntime(folder) };
}

/** A Worker cannot write to the data folder, so this keeps the Node host's record of a setup for it, at each start. */
async function wasSetUp(folder: string, db: Database): Promise<boolean> {
  const vaultKey = await storedVaultKey(db);
  if (!vaultKey) return false;
  const store = setupCodeInFolder(folder, "");
  if (await storedSetupDone(db)) await store.drop(vaultKey.vault_id);
  return (await store.read(vaultKey.vault_id)) === null;
}
