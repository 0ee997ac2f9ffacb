// The hosted layer's management routes. As in a vault, each route declares who may call it, and its input is read only
// after that check.

import { Hono } from "hono";
import type * as z from "zod";
import { sameSecret } from "../crypto/tokens.ts";
import { bearerToken, queryOf, readBody } from "../http/request.ts";
import { errorResponse, jsonResponse, nextLink, withApiHeaders } from "../http/response.ts";
import { VaultError } from "../protocol/errors.ts";
import { NO_MANAGEMENT_ROUTE } from "../protocol/hosted-refusals.ts";
import { parseJson } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import { IdParams, PageQuery, validate } from "../protocol/wire/common.ts";
import { type Account, AccountUpdate, type Caps, NewAccount, NewVault } from "../protocol/wire/hosted.ts";
import {
  accountOfToken,
  accountSuspended,
  changeAccount,
  createAccount,
  getAccount,
  listAccounts,
  replaceAccountToken,
} from "./accounts.ts";
import { type Control, sql } from "./control-database.ts";
import type { Tenants } from "./tenants.ts";
import { closeVault, createVault, restoreVault, setupCodeOf, usageOfVaults } from "./vaults.ts";

/**
 * Who may call a route. `account` allows the operator, and the account that the path names. `own` allows any account,
 * and acts on that one.
 */
type Level = "public" | "own" | "account" | "operator";

interface ManageRequest {
  control: Control;
  url: URL;
  /** The account's id, from the path, or on an `own` route from the token. It is 0 on a route that has none. */
  id: number;
  /** The vault's slug, from the path. It is empty on a route that has none. */
  slug: string;
  body<Schema extends z.ZodType>(schema: Schema): Promise<z.output<Schema>>;
}

interface ManageRoute {
  level: Level;
  showsSetupCode?: boolean;
  handle(request: ManageRequest): Promise<Response>;
}

export const MANAGE_ROUTES: Record<string, ManageRoute> = {
  "GET /manage/status": {
    level: "public",
    async handle({ control }) {
      await control.db.read(sql`select 1 from control`);
      return jsonResponse(200, { ready: true });
    },
  },
  "GET /upgrade": {
    level: "public",
    handle: showTiers,
  },
  "GET /manage/account": {
    level: "own",
    handle: (request) => showAccount(request, { upgrade_url: request.control.config.upgradeUrl }),
  },
  "POST /manage/accounts": {
    level: "operator",
    async handle({ control, body }) {
      const input = await body(NewAccount);
      return jsonResponse(201, await createAccount(control, input));
    },
  },
  "GET /manage/accounts": {
    level: "operator",
    async handle({ control, url }) {
      const page = validate(PageQuery, queryOf(url), "query");
      const { items, next } = await listAccounts(control, page);
      return jsonResponse(200, items, nextLink(url, "after", next));
    },
  },
  "GET /manage/accounts/:id": {
    level: "account",
    handle: showAccount,
  },
  "PUT /manage/accounts/:id": {
    level: "operator",
    async handle(request) {
      const update = await request.body(AccountUpdate);
      await changeAccount(request.control, request.id, update);
      return showAccount(request);
    },
  },
  "POST /manage/accounts/:id/token": {
    level: "operator",
    async handle({ control, id }) {
      return jsonResponse(200, await replaceAccountToken(control, id));
    },
  },
  "POST /manage/accounts/:id/vaults": {
    level: "account",
    showsSetupCode: true,
    async handle({ control, id, body }) {
      const { slug } = await body(NewVault);
      return jsonResponse(201, await createVault(control, id, slug));
    },
  },
  "POST /manage/accounts/:id/vaults/:slug/setup-code": {
    level: "account",
    showsSetupCode: true,
    async handle({ control, id, slug }) {
      return jsonResponse(200, await setupCodeOf(control, id, slug));
    },
  },
  "DELETE /manage/accounts/:id/vaults/:slug": {
    level: "account",
    async handle({ control, id, slug }) {
      await closeVault(control, id, slug);
      return jsonResponse(204, null);
    },
  },
  "POST /manage/accounts/:id/vaults/:slug/restore": {
    level: "account",
    async handle({ control, id, slug }) {
      return jsonResponse(200, await restoreVault(control, id, slug));
    },
  },
};

/** An account, with one page of its vaults. */
async function showAccount({ control, id, url }: ManageRequest, more: object = {}): Promise<Response> {
  const account = await getAccount(control, id);
  const after = url.searchParams.get("after") ?? "";
  const { items, next } = await usageOfVaults(control, id, after);
  return jsonResponse(200, { ...account, ...more, vaults: items }, nextLink(url, "after", next));
}

/** The tiers as plain text. A browser gets `tiersPage` at this address instead. */
async function showTiers({ control }: ManageRequest): Promise<Response> {
  const { tiers, origin } = control.config;
  const lines = [...tiers].map(([name, caps]) => `${name}: ${describeCaps(caps)}`);
  const text = `To change your tier, ask the operator of ${origin.host}.\n\n${lines.join("\n")}\n`;
  return withApiHeaders(new Response(text));
}

function describeCaps(caps: Caps): string {
  const parts = Object.entries(caps).map(([resource, cap]) => `${resource} ${cap ?? "unlimited"}`);
  return parts.join(", ");
}

/** Throws unless the request's token may call a route of this level, for the account `id`. Returns the token's account. */
async function authorize(
  control: Control,
  level: Level,
  request: Request,
  id: string | undefined,
): Promise<Account | undefined> {
  const token = bearerToken(request) ?? "";
  if (level === "public") return undefined;
  if (await sameSecret(token, control.config.operatorKey)) {
    if (level === "own") throw new VaultError("forbidden", "The operator key has no account. Send an account's token.");
    return undefined;
  }

  const account = await accountOfToken(control, token);
  if (!account) {
    throw new VaultError(
      "unauthorized",
      "This route needs the operator key or an account's token, as `Authorization: Bearer …`.",
    );
  }
  if (level === "operator" || (level === "account" && String(account.id) !== id)) {
    throw new VaultError(
      "forbidden",
      "An account's token may read that account, and create or delete its vaults, and no more.",
    );
  }
  if (account.suspended && request.method !== "GET") throw accountSuspended();
  return account;
}

async function parseBody<Schema extends z.ZodType>(request: Request, schema: Schema): Promise<z.output<Schema>> {
  const body = await readBody(request, LIMITS.bodyBytes);
  return validate(schema, parseJson(body), "body");
}

export function createManageApp(): (request: Request, tenants: Tenants) => Response | Promise<Response> {
  const app = new Hono<{ Bindings: { tenants: Tenants } }>();
  for (const [name, route] of Object.entries(MANAGE_ROUTES)) {
    const [method = "", path = ""] = name.split(" ");
    app.on(method, path, async ({ env: { tenants }, req }) => {
      const control = await tenants.control();
      const params = req.param() as Record<string, string | undefined>;
      const caller = await authorize(control, route.level, req.raw, params.id);
      try {
        const { id } = validate(IdParams, { id: params.id ?? String(caller?.id ?? 0) }, "path");
        const response = await route.handle({
          control,
          url: new URL(req.url),
          id,
          slug: params.slug ?? "",
          body: (schema) => parseBody(req.raw, schema),
        });
        // The token may have been replaced while the request ran, and then must not be shown a setup code.
        if (route.showsSetupCode) await authorize(await tenants.control(), route.level, req.raw, params.id);
        return response;
      } finally {
        // Even a request that failed may have changed something.
        if (method !== "GET") tenants.recheckOnNextRequest();
      }
    });
  }
  app.notFound(() => errorResponse(new VaultError("not_found", NO_MANAGEMENT_ROUTE), "manage"));
  app.onError((error) => errorResponse(error, "manage"));
  return (request, tenants) => app.fetch(request, { tenants });
}
