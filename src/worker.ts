// The entry point of the Cloudflare Worker. It reads the vault's settings from the Worker's bindings, and runs the app.

import consoleFiles from "covault:console";
import { createApp } from "./http/app.ts";
import { errorResponse, logFault } from "./http/response.ts";
import { discardUnreadBody } from "./http/unread-body.ts";
import { type WorkerContext, workerRequestContext } from "./http/worker-context.ts";
import { remoteConnector } from "./store/drivers/remote.ts";
import { readConfig, readRemoteDatabase, type Settings } from "./vault/core/config.ts";
import type { VaultInstance } from "./vault/core/context.ts";
import { egressByFetch } from "./vault/core/egress.ts";
import { backupBucket } from "./vault/lifecycle/backup-bucket.ts";
import { backUpIfDue } from "./vault/lifecycle/daily-backup.ts";
import { systemClock } from "./vault/lifecycle/open.ts";
import { FREE_PLAN_SUBREQUESTS, runUpkeepWhileDue } from "./vault/lifecycle/upkeep.ts";

const app = createApp(consoleFiles);

/** Cloudflare may keep an isolate across a change of bindings, so an instance is kept for its `env` alone. */
const instances = new WeakMap<Settings, VaultInstance>();

function instanceFor(env: Settings): VaultInstance {
  const instance = instances.get(env) ?? {
    config: readConfig(env),
    connect: remoteConnector(readRemoteDatabase(env)),
    egress: egressByFetch,
    clock: systemClock,
    backups: backupBucket(env),
  };
  instances.set(env, instance);
  return instance;
}

export default {
  async fetch(request: Request, env: Settings, context: WorkerContext): Promise<Response> {
    try {
      return await app(request, { instance: instanceFor(env), ...workerRequestContext(request, context) });
    } catch (error) {
      return errorResponse(error, "start");
    } finally {
      await discardUnreadBody(request);
    }
  },

  async scheduled(_event: unknown, env: Settings): Promise<void> {
    const instance = instanceFor(env);
    await runUpkeepWhileDue(instance, { subrequests: FREE_PLAN_SUBREQUESTS }).finally(() =>
      backUpIfDue(instance).catch((error) => logFault(error, "backup")),
    );
  },
};
