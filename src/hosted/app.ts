// Routes a request by its host name. `SLUG.DOMAIN` goes to that vault, and any other to the management routes.

import { createApp, type RequestContext } from "../http/app.ts";
import type { ConsoleFiles } from "../http/console.ts";
import { SLUG_PATTERN } from "../protocol/wire/hosted.ts";
import { noSuchVault } from "./closed-flag.ts";
import { createManageApp } from "./manage.ts";
import type { Tenants } from "./tenants.ts";

export type HostedApp = (
  request: Request,
  tenants: Tenants,
  context: Omit<RequestContext, "instance">,
) => Promise<Response>;

/** The host name only chooses the vault. It is never trusted as the origin, which comes from the settings and the slug. */
export function createHostedApp(consoleFiles: ConsoleFiles): HostedApp {
  const vaultApp = createApp(consoleFiles);
  const manageApp = createManageApp();
  return async (request, tenants, context) => {
    const { hostname } = new URL(request.url);
    const suffix = `.${tenants.config.origin.hostname}`;
    if (!hostname.endsWith(suffix)) return manageApp(request, tenants);

    const slug = hostname.slice(0, -suffix.length);
    if (!SLUG_PATTERN.test(slug)) throw noSuchVault();
    const instance = await tenants.instanceFor(slug);
    return vaultApp(request, { ...context, instance });
  };
}
