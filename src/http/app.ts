// The HTTP app that every host runs. It matches a request to its route, opens the vault, and hands both to dispatch.ts.

import { Hono } from "hono";
import { TrieRouter } from "hono/router/trie-router";
import { VaultError } from "../protocol/errors.ts";
import { giveWayToChanges } from "../vault/core/change-queue.ts";
import type { Vault, VaultInstance } from "../vault/core/context.ts";
import { openVault } from "../vault/lifecycle/open.ts";
import { followUp } from "../vault/lifecycle/upkeep.ts";
import { type ConsoleFiles, consoleResponse } from "./console.ts";
import { dispatch } from "./dispatch.ts";
import { errorResponse, logFault } from "./response.ts";
import { ROUTES } from "./routes/table.ts";

/** What a host passes along with each request. */
export interface RequestContext {
  instance: VaultInstance;
  /** The caller's address, from a source that the caller cannot forge. */
  ip: string | null;
  /** Keeps the host alive for work that goes on after the answer. */
  defer(work: Promise<unknown>): void;
}

export type App = (request: Request, context: RequestContext) => Response | Promise<Response>;

/** The app uses web standards alone, and keeps no state, so one app can serve any number of vaults. */
export function createApp(consoleFiles: ConsoleFiles): App {
  // This router is built here, at start-up. Hono's default would build two of them during the first request.
  const app = new Hono<{ Bindings: RequestContext }>({ router: new TrieRouter() });
  for (const route of ROUTES) {
    app.on(route.method, route.path, async (c) => {
      let vault: Vault | undefined;
      try {
        const self = async (request: Request): Promise<Response> => app.fetch(request, c.env);
        vault = await openVault(c.env.instance, c.env.ip);
        await giveWayToChanges(vault.changeQueue);
        return await dispatch(vault, { route, request: c.req.raw, params: c.req.param(), self });
      } catch (error) {
        const response = errorResponse(error, route.action);
        if (route.adaptRefusal && error instanceof VaultError) return route.adaptRefusal(error, response, c.req.raw);
        return response;
      } finally {
        if (vault?.unfinished) c.env.defer(vault.unfinished.catch((error) => logFault(error, route.action)));
        if (vault?.dueAt !== undefined) {
          c.env.defer(followUp(vault, vault.dueAt).catch((error) => logFault(error, "upkeep")));
        }
      }
    });
  }
  app.notFound((c) => {
    const consoleFile = consoleResponse(consoleFiles, c.req.raw, c.env.instance.config.origin);
    if (consoleFile) return consoleFile;
    const message = "No route has this method and path. See /api/openapi.json.";
    return errorResponse(new VaultError("not_found", message), "route");
  });
  app.onError((error) => errorResponse(error, "route"));
  return (request, context) => app.fetch(request, context);
}
