import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { getRequestListener } from "@hono/node-server";
import { createApp } from "../http/app.ts";
import type { ConsoleFiles } from "../http/console.ts";
import { errorResponse, logFault } from "../http/response.ts";
import { VaultError } from "../protocol/errors.ts";
import { LIFETIMES } from "../protocol/limits.ts";
import { readConfig, type Settings } from "../vault/core/config.ts";
import type { Vault, VaultInstance } from "../vault/core/context.ts";
import { openVault, vaultStatus } from "../vault/lifecycle/open.ts";
import { runUpkeep } from "../vault/lifecycle/upkeep.ts";
import { deliverDue } from "../vault/webhooks/deliver.ts";
import { callerAddress, readTrustedProxies } from "./caller-address.ts";
import { greeting, prepareFolder, rootKeyFor, withLocalDefaults } from "./data-folder.ts";
import { openDatabase } from "./database.ts";
import { nodeEgress } from "./egress.ts";
import type { HostOptions } from "./options.ts";

/** Nobody is waiting on a request yet, and upgrading a large vault takes a while. */
const STARTUP_TIME_BUDGET_MS = 120_000;
const DELIVERY_CHECK_MS = 2000;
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

/** Opens the vault before it answers anyone, and fails if a setting is wrong or the database is out of reach. */
export async function startServer(host: NodeHost): Promise<RunningServer> {
  const proxies = readTrustedProxies(host.env);
  prepareFolder(host.data);
  const database = openDatabase(host.env, host.data);
  const app = createApp(host.consoleFiles);
  const unfinished = new Set<Promise<unknown>>();
  const defer = (work: Promise<unknown>): void => {
    unfinished.add(work);
    work.finally(() => unfinished.delete(work));
  };
  let ready: VaultInstance | undefined;
  const server = createServer(
    getRequestListener(
      (request, { incoming }) =>
        ready
          ? app(request, { instance: ready, ip: callerAddress(incoming, proxies), defer })
          : errorResponse(new VaultError("service_unavailable", "The vault is starting. Try again shortly."), "start"),
      {
        overrideGlobalObjects: false,
        errorHandler: () =>
          errorResponse(new VaultError("bad_request", "The URL or Host header is malformed."), "route"),
      },
    ),
  );
  const timers: NodeJS.Timeout[] = [];
  const stop = async (): Promise<void> => {
    timers.forEach(clearInterval);
    await close(server);
    await Promise.race([Promise.all(unfinished), sleep(SHUTDOWN_GRACE_MS, undefined, { ref: false })]);
    database.close();
  };

  try {
    const port = await listen(server, host);
    const settings = withLocalDefaults(host.env, port, await rootKeyFor(host.env, host.data, database.connect));
    const instance = {
      config: readConfig(settings),
      connect: database.connect,
      egress: nodeEgress(),
      clock: host.clock,
    };
    const { setup_required } = await vaultStatus(await openVault(instance, null, STARTUP_TIME_BUDGET_MS));

    const background: VaultInstance = { ...instance };
    const inBackground = (work: (vault: Vault) => Promise<unknown>): void =>
      defer(
        openVault(background, null)
          .then(work)
          .catch((error: unknown) => logFault(error, "upkeep")),
      );
    const upkeep = (): void => inBackground((vault) => runUpkeep(vault).then(database.checkpoint));
    upkeep();
    timers.push(setInterval(upkeep, LIFETIMES.upkeepInterval * 1000));
    timers.push(setInterval(inBackground, DELIVERY_CHECK_MS, deliverDue));
    ready = instance;
    return { port, instance, stop, greeting: greeting(host.env, settings, host.data, setup_required) };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Gives the port, which the system chooses if 0 was asked for. */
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

async function close(server: Server): Promise<void> {
  const forceTimer = setTimeout(() => server.closeAllConnections(), SHUTDOWN_GRACE_MS);
  await new Promise((resolve) => server.close(resolve));
  clearTimeout(forceTimer);
}
