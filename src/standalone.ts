// The entry point of the standalone Worker. The whole vault runs inside one Durable Object, on that object's own database,
// and the Worker only passes each request to it.

import { DurableObject } from "cloudflare:workers";
import consoleFiles from "covault:console";
import { createApp } from "./http/app.ts";
import { errorResponse, logFault } from "./http/response.ts";
import { discardUnreadBody } from "./http/unread-body.ts";
import { type WorkerContext, workerRequestContext } from "./http/worker-context.ts";
import { VaultError } from "./protocol/errors.ts";
import { dailyLimitError, type ObjectStorage, objectConnector } from "./store/drivers/durable-object.ts";
import { badSetting, readConfig, readDailyRowQuota, type Settings, setting } from "./vault/core/config.ts";
import type { VaultInstance } from "./vault/core/context.ts";
import { egressByFetch } from "./vault/core/egress.ts";
import { backupBucket } from "./vault/lifecycle/backup-bucket.ts";
import { backUpIfDue } from "./vault/lifecycle/daily-backup.ts";
import { systemClock } from "./vault/lifecycle/open.ts";
import { FREE_PLAN_SUBREQUESTS, runUpkeepWhileDue } from "./vault/lifecycle/upkeep.ts";

const app = createApp(consoleFiles);

/** Cloudflare finds the stored vault by this name, the class's name and the Worker's. None of them may change. */
const OBJECT_NAME = "vault";

type Bindings = Settings & { VAULT: { getByName(name: string): Pick<VaultObject, "fetch" | "upkeep"> } };

export class VaultObject extends DurableObject<WorkerContext & { storage: ObjectStorage }, Settings> {
  #instance: VaultInstance | undefined;

  #vault(): VaultInstance {
    // Such settings are meant for a vault that is kept elsewhere, and an empty one must not appear in its place.
    if (setting(this.env, "LIBSQL_URL")) {
      throw badSetting("LIBSQL_URL", "is set, but a standalone Worker keeps its own database. Unset it.");
    }
    this.#instance ??= {
      config: { ...readConfig(this.env), dailyRowQuota: readDailyRowQuota(this.env) },
      connect: objectConnector(this.ctx.storage),
      egress: egressByFetch,
      clock: systemClock,
      backups: backupBucket(this.env),
    };
    return this.#instance;
  }

  async fetch(request: Request): Promise<Response> {
    try {
      return await app(request, { instance: this.#vault(), ...workerRequestContext(request, this.ctx) });
    } catch (error) {
      return errorResponse(error, "start");
    } finally {
      await discardUnreadBody(request);
    }
  }

  async upkeep(): Promise<void> {
    const instance = this.#vault();
    await runUpkeepWhileDue(instance, { subrequests: FREE_PLAN_SUBREQUESTS }).finally(() =>
      backUpIfDue(instance).catch((error) => logFault(error, "backup")),
    );
  }
}

/** Cloudflare may restart the object, as it does at each deploy, or refuse to run it. */
function objectFailure(error: unknown): VaultError {
  const dailyLimit = dailyLimitError(error);
  if (dailyLimit) return dailyLimit;
  logFault(error, "object");
  const message = "The vault's Durable Object did not answer. If you were making a change, check whether it was made.";
  return new VaultError("service_unavailable", message, { reason: "database", retryAfter: 1 });
}

export default {
  async fetch(request: Request, env: Bindings): Promise<Response> {
    try {
      return await env.VAULT.getByName(OBJECT_NAME).fetch(request);
    } catch (error) {
      return errorResponse(objectFailure(error), "object");
    }
  },

  async scheduled(_event: unknown, env: Bindings): Promise<void> {
    await env.VAULT.getByName(OBJECT_NAME).upkeep();
  },
};
