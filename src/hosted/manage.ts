// The management routes. Like the vault's, each declares who may call it, and input is read only after that check.
import { Hono } from "hono";
import type * as z from "zod";
import { sameSecret } from "../crypto/tokens.ts";
import { bearerToken, queryOf, readBody } from "../http/request.ts";
import { errorResponse, jsonResponse, nextLink, withApiHeaders } from "../http/response.ts";
import { VaultError } from "../protocol/errors.ts";
import { parseJson } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import { IdParams, PageQuery, validate } from "../protocol/wire/common.ts";
import { AccountUpdate, NewAccount, NewVault } from "../protocol/wire/hosted.ts";
import { accountOfToken, changeAccount, createAccount, getAccount, listAccounts, suspension } from "./accounts.ts";
import { type Control, sql } from "./control-database.ts";
import type { Tenants } from "./tenants.ts";
import { closeVault, createVault, restoreVault, setupCodeOf, usageOfVaults } from "./vaults.ts";

/** `account` admits the operator, and the account that the path names. */
type Level = "public" | "account" | "operator";

interface ManageRequest {
  control: Control;
  url: URL;
  id: number;
  slug: string;
  body<Schema extends z.ZodType>(schema: Schema): Promise<z.output<Schema>>;
}

async function detail({ control, id, url }: ManageRequest): Promise<Response> {
  const account = await getAccount(control, id);
  const { items, next } = await usageOfVaults(control, id, url.searchParams.get("after") ?? "");
  return jsonResponse(200, { ...account, vaults: items }, nextLink(url, "after", next));
}

export const MANAGE_ROUTES: Record<string, [Level, (call: ManageRequest) => Promise<Response>]> = {
  "GET /manage/status": [
    "public",
    ({ control }) => control.db.read(sql`select 1 from control`).then(() => jsonResponse(200, { ready: true })),
  ],
  "GET /upgrade": ["public", async ({ control }) => tiersPage(control)],
  "POST /manage/accounts": [
    "operator",
    async ({ control, body }) => jsonResponse(201, await createAccount(control, await body(NewAccount))),
  ],
  "GET /manage/accounts": [
    "operator",
    async ({ control, url }) => {
      const { items, next } = await listAccounts(control, validate(PageQuery, queryOf(url), "query"));
      return jsonResponse(200, items, nextLink(url, "after", next));
    },
  ],
  "GET /manage/accounts/:id": ["account", detail],
  "PUT /manage/accounts/:id": [
    "operator",
    async (call) => changeAccount(call.control, call.id, await call.body(AccountUpdate)).then(() => detail(call)),
  ],
  "POST /manage/accounts/:id/vaults": [
    "account",
    async ({ control, id, body }) => jsonResponse(201, await createVault(control, id, (await body(NewVault)).slug)),
  ],
  "POST /manage/accounts/:id/vaults/:slug/setup-code": [
    "account",
    async ({ control, id, slug }) => jsonResponse(200, await setupCodeOf(control, id, slug)),
  ],
  "DELETE /manage/accounts/:id/vaults/:slug": [
    "account",
    ({ control, id, slug }) => closeVault(control, id, slug).then(() => jsonResponse(204, null)),
  ],
  "POST /manage/accounts/:id/vaults/:slug/restore": [
    "account",
    async ({ control, id, slug }) => jsonResponse(200, await restoreVault(control, id, slug)),
  ],
};

/** Where `upgrade_url` leads until the operator names a page of their own. */
function tiersPage({ config }: Control): Response {
  const lines = [...config.tiers].map(
    ([name, caps]) =>
      `${name}: ${Object.entries(caps)
        .map(([what, cap]) => `${what} ${cap ?? "unlimited"}`)
        .join(", ")}`,
  );
  return withApiHeaders(
    new Response(`To change your tier, ask the operator of ${config.origin.host}.\n\n${lines.join("\n")}\n`),
  );
}

async function authorise(control: Control, level: Level, request: Request, id: string | undefined): Promise<void> {
  const token = bearerToken(request) ?? "";
  if (level === "public" || (await sameSecret(token, control.config.operatorKey))) return;
  const account = await accountOfToken(control, token);
  if (!account)
    throw new VaultError(
      "unauthorized",
      "This route needs the operator key or an account's token, as `Authorization: Bearer …`.",
    );
  if (level === "operator" || String(account.id) !== id) {
    throw new VaultError(
      "forbidden",
      "An account's token may read that account, and create or delete its vaults, and no more.",
    );
  }
  if (account.suspended && request.method !== "GET") throw suspension();
}

export function createManageApp(): (request: Request, tenants: Tenants) => Response | Promise<Response> {
  const app = new Hono<{ Bindings: { tenants: Tenants } }>();
  for (const [name, [level, handle]] of Object.entries(MANAGE_ROUTES)) {
    const [method = "", path = ""] = name.split(" ");
    app.on(method, path, async ({ env: { tenants }, req }) => {
      const control = await tenants.control();
      const { id, slug = "" } = req.param() as Record<string, string | undefined>;
      await authorise(control, level, req.raw, id);
      const body: ManageRequest["body"] = async (schema) =>
        validate(schema, parseJson(await readBody(req.raw, LIMITS.bodyBytes)), "body");
      try {
        return await handle({
          control,
          url: new URL(req.url),
          id: validate(IdParams, { id: id ?? "0" }, "path").id,
          slug,
          body,
        });
      } finally {
        if (method !== "GET") tenants.expire();
      }
    });
  }
  app.notFound(() => errorResponse(new VaultError("not_found", "No route has this method and path."), "manage"));
  app.onError((error) => errorResponse(error, "manage"));
  return (request, tenants) => app.fetch(request, { tenants });
}
