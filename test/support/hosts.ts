// The hosts behind one shape, so that one suite runs on each.
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { createClient } from "@libsql/client";
import { Miniflare } from "miniflare";
import { STANDALONE_BUNDLE, WORKER_BUNDLE } from "../../scripts/bundle.ts";
import { freePort, startSqld } from "../../scripts/sqld.ts";
import { deployedRuntime, objectFileIn, objectRuntime } from "../../scripts/workerd.ts";
import { listen, startServer } from "../../src/node/server.ts";
import { remoteClient } from "../../src/store/drivers/remote.ts";
import { backUpIfDue } from "../../src/vault/lifecycle/daily-backup.ts";
import { runUpkeepWhileDue } from "../../src/vault/lifecycle/upkeep.ts";
import { startProxy } from "./database-proxy.ts";
import { skipWithoutSqld } from "./sqld.ts";

/** "node", "workerd" or "standalone", as the Vitest project says. */
export const HOST = process.env.TEST_HOST ?? "node";
export const SETUP_CODE = "a-setup-code-for-tests";
/** The start of a minute. */
export const START_TIME = 1_800_000_000;
/** Longer than any test may take, so that a slow machine is never mistaken for a database that is down. */
export const LONG_DATABASE_TIMEOUT = { COVAULT_DATABASE_TIMEOUT: "600" };

export const newRootKey = () => randomBytes(32).toString("base64");
export const temporaryFolder = () => mkdtempSync(join(tmpdir(), "covault-test-"));

/** An empty database: a file on Node, an object's file on the standalone Worker, and sqld on workerd or if `remote` is set. */
export async function startDatabase({ host = HOST, remote = host === "workerd" } = {}) {
  if (remote) skipWithoutSqld();
  const folder = temporaryFolder();
  const sqld = remote ? await startSqld(join(folder, "sqld")) : undefined;
  const proxy = sqld && (await startProxy(sqld.url));
  const url = sqld?.url ?? `file:${host === "standalone" ? await newObjectFile(folder) : join(folder, "vault.db")}`;
  const client = sqld ? remoteClient({ url }) : createClient({ url, timeout: 60_000 });
  return {
    folder,
    objectFolder: folder,
    url,
    client,
    proxy,
    sql: async (sql, ...args) => (await client.execute({ sql, args })).rows.map((row) => ({ ...row })),
    /** Every row of every table. */
    async dump(except = []) {
      const tables = await this.sql("select name from sqlite_master where type = 'table' order by 1");
      const kept = tables.map(({ name }) => name).filter((name) => !except.includes(name));
      const results = await client.batch(
        kept.map((name) => `select * from ${name}`),
        "read",
      );
      return Object.fromEntries(kept.map((name, i) => [name, results[i].rows.map((row) => ({ ...row }))]));
    },
    async stop() {
      client.close();
      proxy?.stop();
      if (sqld) process.kill(sqld.pid, "SIGKILL");
      await sqld?.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

let objectFileName;

/** Says where workerd will keep the object, so that a test can fill the file first, and look into it later. */
async function newObjectFile(folder) {
  if (!objectFileName) {
    const scratch = temporaryFolder();
    const host = await startStandalone(
      { objectFolder: scratch },
      { COVAULT_ROOT_KEY: newRootKey() },
      { now: START_TIME },
    );
    await fetch(`${host.url}/api/status`);
    await host.stop();
    objectFileName = relative(scratch, objectFileIn(scratch));
    rmSync(scratch, { recursive: true });
  }
  const file = join(folder, objectFileName);
  mkdirSync(dirname(file), { recursive: true });
  return file;
}

/** One instance of the vault on a database. `clock.now` is its time. */
export function startHost(database, env, clock, options = {}) {
  const host = options.host ?? HOST;
  const settings = { ...LONG_DATABASE_TIMEOUT, COVAULT_SETUP_CODE: SETUP_CODE, ...env };
  const bucket = options.backups ? { r2Buckets: ["BACKUPS"] } : {};
  if (options.backups && host === "node") settings.COVAULT_BACKUP_DIR = join(database.folder, "backups");
  if (host === "standalone") return startStandalone(database, settings, clock, options.port, bucket);
  settings.LIBSQL_URL ??= database.proxy?.url ?? database.url;
  return host === "workerd"
    ? startOnWorkerd(database, settings, clock, WORKER_BUNDLE, { runtime: bucket })
    : startOnNode(database, settings, clock, options);
}

async function startOnNode(database, env, clock, { consoleFiles = {} }) {
  const server = await startServer({
    port: 0,
    host: "127.0.0.1",
    data: database.folder,
    env,
    consoleFiles,
    clock: () => clock.now,
  });
  let trips = 0;
  const statements = [];
  const { connect } = server.instance;
  server.instance.connect = (signal) => {
    trips++;
    return { batch: (batch, mode) => statements.push(...batch) && connect(signal).batch(batch, mode) };
  };
  return {
    statements,
    url: `http://localhost:${server.port}`,
    trips: () => trips,
    instance: server.instance,
    upkeep: () => runUpkeepWhileDue(server.instance).finally(() => backUpIfDue(server.instance)),
    stop: server.stop,
  };
}

/** Wraps the deployable bundle, unchanged, to give it the test's clock, and the caller's address as Cloudflare would. */
const WORKER_WITH_CLOCK = `
  import worker from "./worker.js";
  async function setClock(env) {
    const now = Number(await (await env.CLOCK.fetch("http://clock/")).text());
    Date.now = () => now * 1000;
  }
  export default {
    async fetch(bare, env, context) {
      const request = new Request(bare);
      request.headers.set("CF-Connecting-IP", "127.0.0.1");
      await setClock(env);
      return worker.fetch(request, env, context);
    },
    async scheduled(event, env, context) { await setClock(env); return worker.scheduled(event, env, context); },
  };`;

/** Adds to that a count of the object's transactions, which stand for its round trips. */
const OBJECT_WITH_COUNT = `
  import { VaultObject as Deployed } from "./worker.js";
  export class VaultObject extends Deployed {
    #trips = 0;
    constructor(context, env) {
      super(context, env);
      const transact = context.storage.transactionSync.bind(context.storage);
      context.storage.transactionSync = (work) => (this.#trips++, transact(work));
    }
    fetch(request) {
      return request.url.endsWith("/test-trips") ? Response.json(this.#trips) : super.fetch(request);
    }
  }`;

async function startStandalone(database, env, clock, port, bucket = {}) {
  const wrapper = WORKER_WITH_CLOCK + OBJECT_WITH_COUNT;
  const options = { wrapper, port, runtime: { ...objectRuntime(database.objectFolder), ...bucket } };
  const host = await startOnWorkerd(database, env, clock, STANDALONE_BUNDLE, options);
  return { ...host, trips: async () => (await fetch(`${host.url}/test-trips`)).json() };
}

export async function startOnWorkerd(database, env, clock, bundle = WORKER_BUNDLE, options = {}) {
  const { wrapper = WORKER_WITH_CLOCK, runtime = {}, port = await freePort() } = options;
  const url = `http://localhost:${port}`;
  const clockServer = createServer((_, response) => response.end(String(clock.now)));
  clockServer.keepAliveTimeout = 0;
  const clockPort = await listen(clockServer, { port: 0, host: "127.0.0.1" });
  // Requests and the clock go around Miniflare's proxies, which would cost more than the vault does.
  const worker = new Miniflare({
    ...deployedRuntime(),
    ...runtime,
    unsafeDirectSockets: [{ host: "127.0.0.1", port }],
    modules: [
      { type: "ESModule", path: "dist/with-clock.js", contents: wrapper },
      { type: "ESModule", path: WORKER_BUNDLE, contents: readFileSync(bundle, "utf8") },
    ],
    bindings: { COVAULT_ORIGIN: url, ...env },
    serviceBindings: { CLOCK: { external: { address: `127.0.0.1:${clockPort}`, http: {} } } },
  });
  await worker.ready;
  return {
    url,
    trips: () => database.proxy.trips,
    bucket: () => worker.getR2Bucket("BACKUPS"),
    upkeep: async () => (await worker.getWorker()).scheduled(),
    async stop() {
      await worker.dispose();
      clockServer.close().closeAllConnections();
    },
  };
}
