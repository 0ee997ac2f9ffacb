// The Node host: an HTTP server for one vault, and the timers that run its upkeep and send its webhooks.

import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { getRequestListener } from "@hono/node-server";
import { createApp } from "../http/app.ts";
import type { ConsoleFiles } from "../http/console.ts";
import { errorResponse, logFault } from "../http/response.ts";
import { discardUnreadBody } from "../http/unread-body.ts";
import { VaultError } from "../protocol/errors.ts";
import { LIFETIMES } from "../protocol/limits.ts";
import type { FileDatabase } from "../store/drivers/file.ts";
import { readConfig, type Settings, setting } from "../vault/core/config.ts";
import type { VaultInstance } from "../vault/core/context.ts";
import { backUpIfDue } from "../vault/lifecycle/daily-backup.ts";
import { openVault, vaultStatus } from "../vault/lifecycle/open.ts";
import { runUpkeepWhileDue } from "../vault/lifecycle/upkeep.ts";
import { deliverDue } from "../vault/webhooks/deliver.ts";
import { backupFolder } from "./backup-folder.ts";
import { hangUpIfBroken } from "./broken-answer.ts";
import { callerAddress, readTrustedProxies } from "./caller-address.ts";
import { greeting, prepareFolder, rootKeyFor, withLocalDefaults } from "./data-folder.ts";
import { openDatabase } from "./database.ts";
import { nodeEgress } from "./egress.ts";
import { markAsUsed, requireSoundFile, requireVaultIfUsed, withWayBack } from "./lost-data.ts";
import type { HostOptions } from "./options.ts";
import { setupCodeInFolder } from "./used-setup-code.ts";

/** Start-up may wait much longer than a request, because migrating a large vault takes a while. */
const STARTUP_TIME_BUDGET_MS = 120_000;
const DELIVERY_CHECK_MS = 2000;
const BACKUP_CHECK_MS = 60_000;
/** The file driver blocks the process while it works, so requests get this long between two rounds of upkeep. */
const UPKEEP_PAUSE_MS = 100;
const SHUTDOWN_GRACE_MS = 2000;

export interface NodeHost extends HostOptions {
  env: Settings;
  consoleFiles: ConsoleFiles;
  clock: () => number;
}

export interface RunningServer {
  port: number;
  greeting: string;
  instance: VaultInstance;
  stop(): Promise<void>;
}

/**
 * Resolves once the vault is open, and fails if a setting is wrong or the database is out of reach. It listens early,
 * because the default origin includes the port, and answers 503 until it is ready.
 */
export async function startServer(host: NodeHost): Promise<RunningServer> {
  try {
    return await start(host);
  } catch (error) {
    throw await withWayBack(error, host.env, host.data);
  }
}

async function start(host: NodeHost): Promise<RunningServer> {
  const proxies = readTrustedProxies(host.env);
  prepareFolder(host.data);
  await requireSoundFile(host.env, host.data);
  const background = new AbortController();
  const database = openDatabase(host.env, host.data, async (damage) => {
    // Each timer would now log a failure on every tick, and bury the line that says what to do.
    background.abort();
    logFault(await withWayBack(damage, host.env, host.data), "database");
  });
  const app = createApp(host.consoleFiles);

  // Work that goes on after its request has been answered. Stopping waits a short while for it.
  const unfinished = new Set<Promise<unknown>>();
  function defer(work: Promise<unknown>): void {
    unfinished.add(work);
    work.finally(() => unfinished.delete(work));
  }

  let readyInstance: VaultInstance | undefined;
  const listener = getRequestListener(
    async (request, { incoming }) => {
      const ip = callerAddress(incoming, proxies);
      const response = readyInstance ? await app(request, { instance: readyInstance, ip, defer }) : stillStarting();
      if (!incoming.complete) await discardUnreadBody(request);
      return hangUpIfBroken(response, incoming.socket);
    },
    { overrideGlobalObjects: false, errorHandler: malformedRequest },
  );
  const server = createServer(listener);

  async function stop(): Promise<void> {
    background.abort();
    await close(server);
    const gracePeriod = sleep(SHUTDOWN_GRACE_MS, undefined, { ref: false });
    await Promise.race([Promise.all(unfinished), gracePeriod]);
    database.close();
  }

  try {
    await requireVaultIfUsed(host.env, host.data, database.connect);
    const port = await listen(server, host);
    const rootKey = await rootKeyFor(host.env, host.data, database.connect);
    const settings = withLocalDefaults(host.env, port, rootKey);
    const config = readConfig(settings);
    const backupDir = setting(host.env, "COVAULT_BACKUP_DIR");
    const instance = {
      config,
      setupCodeStore: setupCodeInFolder(host.data, config.setupCode ?? null),
      connect: database.connect,
      egress: nodeEgress(),
      clock: host.clock,
      backups: backupDir === undefined ? undefined : backupFolder(backupDir),
    };
    const vault = await openVault(instance, null, STARTUP_TIME_BUDGET_MS);
    const { setup_required } = await vaultStatus(vault);
    markAsUsed(host.env, host.data);

    // Background work has its own copy, so a test that replaces part of the returned instance sees only requests.
    startBackgroundWork({ ...instance }, database, defer, background.signal);
    readyInstance = instance;
    return { port, instance, stop, greeting: greeting(host.env, settings, host.data, setup_required) };
  } catch (error) {
    await stop();
    throw error;
  }
}

function stillStarting(): Response {
  return errorResponse(new VaultError("service_unavailable", "The vault is starting. Try again shortly."), "start");
}

function malformedRequest(): Response {
  return errorResponse(new VaultError("bad_request", "The URL or Host header is malformed."), "route");
}

/** Runs upkeep and backups now and at intervals, and sends webhook deliveries as they fall due, until `stopped` aborts. */
function startBackgroundWork(
  instance: VaultInstance,
  database: FileDatabase,
  defer: (work: Promise<unknown>) => void,
  stopped: AbortSignal,
): void {
  function inBackground(work: Promise<unknown>): void {
    defer(work.catch((error: unknown) => logFault(error, "upkeep")));
  }

  async function pauseForRequests(): Promise<boolean> {
    await sleep(UPKEEP_PAUSE_MS);
    return !stopped.aborted;
  }

  let upkeepIsRunning = false;
  async function upkeep(): Promise<void> {
    if (upkeepIsRunning) return;
    upkeepIsRunning = true;
    try {
      await runUpkeepWhileDue(instance, { beforeNextRound: pauseForRequests });
      await database.checkpoint();
    } finally {
      upkeepIsRunning = false;
    }
  }

  function backUp(isStart: boolean): void {
    defer(backUpIfDue(instance, { isStart, stopped }).catch((error: unknown) => logFault(error, "backup")));
  }

  inBackground(upkeep());
  backUp(true);
  const timers = [
    setInterval(() => backUp(false), BACKUP_CHECK_MS),
    setInterval(() => inBackground(upkeep()), LIFETIMES.upkeepInterval * 1000),
    setInterval(() => inBackground(openVault(instance, null).then(deliverDue)), DELIVERY_CHECK_MS),
  ];
  stopped.addEventListener("abort", () => {
    for (const timer of timers) clearInterval(timer);
  });
}

/** Returns the port, which the system chooses if 0 was asked for. */
export async function listen(server: Server, { port, host }: Pick<HostOptions, "port" | "host">): Promise<number> {
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const problem = code === "EADDRINUSE" ? "is in use" : `cannot be listened on (${code})`;
    throw new VaultError(
      "service_unavailable",
      `Port ${port} of ${host} ${problem}. Choose another with --port or --host.`,
    );
  }
  return (server.address() as AddressInfo).port;
}

/** Lets requests in progress finish, but cuts them off after the grace period. */
async function close(server: Server): Promise<void> {
  const forceTimer = setTimeout(() => server.closeAllConnections(), SHUTDOWN_GRACE_MS);
  await new Promise((resolve) => server.close(resolve));
  clearTimeout(forceTimer);
}
