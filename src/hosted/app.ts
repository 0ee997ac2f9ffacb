// Routes a request by its host name. `SLUG.DOMAIN` goes to that vault, and any other to the account page and the
// management routes.

import { createApp, type RequestContext } from "../http/app.ts";
import { type ConsoleFiles, consoleResponse } from "../http/console.ts";
import { VaultError } from "../protocol/errors.ts";
import { SLUG_PATTERN } from "../protocol/wire/hosted.ts";
import { noSuchVault } from "./closed-flag.ts";
import type { HostedConfig } from "./config.ts";
import { createManageApp } from "./manage.ts";
import { notFoundPage, noVaultPage, type Page, pageResponse, suspendedPage, tiersPage, wantsPage } from "./pages.ts";
import type { Tenants } from "./tenants.ts";

export type HostedApp = (
  request: Request,
  tenants: Tenants,
  context: Omit<RequestContext, "instance">,
) => Promise<Response>;

/** The host name only chooses the vault. It is never trusted as the origin, which comes from the settings and the slug. */
export function createHostedApp(consoleFiles: ConsoleFiles, accountFiles: ConsoleFiles): HostedApp {
  const vaultApp = createApp(consoleFiles);
  const manageApp = createManageApp();
  return async (request, tenants, context) => {
    const { config } = tenants;
    const { hostname } = new URL(request.url);
    const suffix = `.${config.origin.hostname}`;
    if (!hostname.endsWith(suffix)) {
      const forBrowser = await servePageOfDomain(request, accountFiles, config);
      return forBrowser ?? manageApp(request, tenants);
    }

    try {
      const slug = hostname.slice(0, -suffix.length);
      if (!SLUG_PATTERN.test(slug)) throw noSuchVault();
      const instance = await tenants.instanceFor(slug);
      return vaultApp(request, { ...context, instance });
    } catch (error) {
      const page = pageForRefusal(error, config);
      if (page && wantsPage(request)) return pageResponse(page, accountFiles, config);
      // That page's stylesheet and icon must come from its own origin, though no vault answers there.
      const asset = page && serveAsset(request, accountFiles, config);
      if (asset) return asset;
      throw error;
    }
  };
}

/** Returns undefined for a request that is not a browser's. */
async function servePageOfDomain(
  request: Request,
  files: ConsoleFiles,
  config: HostedConfig,
): Promise<Response | undefined> {
  if (!wantsPage(request)) return serveAsset(request, files, config);
  const file = consoleResponse(files, request, config.origin.origin);
  if (file) return file;
  const page = new URL(request.url).pathname === "/upgrade" ? tiersPage(config) : notFoundPage(config);
  return pageResponse(page, files, config);
}

function serveAsset(request: Request, files: ConsoleFiles, config: HostedConfig): Response | undefined {
  const isAsset = new URL(request.url).pathname.startsWith("/assets/");
  return isAsset ? consoleResponse(files, request, config.origin.origin) : undefined;
}

function pageForRefusal(error: unknown, config: HostedConfig): Page | undefined {
  if (!(error instanceof VaultError)) return undefined;
  if (error.details.reason === "suspended") return suspendedPage(config);
  return error.code === "not_found" ? noVaultPage(config) : undefined;
}
