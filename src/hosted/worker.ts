// The entry point of the hosted layer's Worker, which serves many vaults. src/worker.ts is the one for a single vault.

import accountFiles from "covault:account";
import consoleFiles from "covault:console";
import { errorResponse } from "../http/response.ts";
import { discardUnreadBody } from "../http/unread-body.ts";
import { type WorkerContext, workerRequestContext } from "../http/worker-context.ts";
import type { Settings } from "../vault/core/config.ts";
import { systemClock } from "../vault/lifecycle/open.ts";
import { createHostedApp } from "./app.ts";
import { readHostedConfig } from "./config.ts";
import { runScheduled } from "./scheduled.ts";
import { Tenants } from "./tenants.ts";

const app = createHostedApp(consoleFiles, accountFiles);
const tenantsByEnv = new WeakMap<Settings, Tenants>();

/** A Worker sees its settings only with a request, so the cache is made on the first one. */
function tenantsFor(env: Settings): Tenants {
  const tenants = tenantsByEnv.get(env) ?? new Tenants(readHostedConfig(env), systemClock);
  tenantsByEnv.set(env, tenants);
  return tenants;
}

export default {
  async fetch(request: Request, env: Settings, context: WorkerContext): Promise<Response> {
    try {
      return await app(request, tenantsFor(env), workerRequestContext(request, context));
    } catch (error) {
      return errorResponse(error, "hosted");
    } finally {
      await discardUnreadBody(request);
    }
  },

  scheduled: (_event: unknown, env: Settings): Promise<void> => runScheduled(tenantsFor(env)),
};
