// Signs in to Cloudflare, and reads what an account already has. Wrangler has no command that prints an account's
// subdomain or a Worker's domains, so this calls Cloudflare's API with Wrangler's credentials.

import { setting } from "../../src/vault/core/config.ts";
import { choose, type Deployment } from "./deployment.ts";
import { jsonIn } from "./wrangler.ts";

const API_URL = "https://api.cloudflare.com/client/v4";
const TIMEOUT_MS = 30_000;

/** Cloudflare's error code for a Worker, or an account's subdomain, that does not exist. */
const NOT_FOUND = 10007;
const SUBDOMAIN_TAKEN = 10031;
const NO_SUCH_BUCKET = 10006;

export const BUCKET_BINDING = "BACKUPS";

export interface Bucket {
  bucket_name: string;
  jurisdiction?: string;
}

export interface Account {
  id: string;
  api: string;
  headers: Record<string, string>;
}

/** What Cloudflare shows of a Worker. One that does not exist has no bindings and no domains. */
export interface Worker {
  name: string;
  /** The type of each binding, by name. Cloudflare never shows the value of a secret. */
  bindings: Map<string, string>;
  /** The custom domains that lead to it. */
  domains: string[];
  /** The bucket for its backups. */
  bucket?: Bucket;
}

type Credentials = { type: "oauth" | "api_token"; token: string } | { type: "api_key"; key: string; email: string };

export async function signIn(deployment: Deployment, knownAccountId: string | undefined): Promise<Account> {
  const credentials = (await readCredentials(deployment)) ?? (await logIn(deployment));
  const headers: Account["headers"] =
    credentials.type === "api_key"
      ? { "X-Auth-Key": credentials.key, "X-Auth-Email": credentials.email }
      : { Authorization: `Bearer ${credentials.token}` };
  const api = setting(deployment.env, "CLOUDFLARE_API_BASE_URL") ?? API_URL;
  return { id: knownAccountId ?? (await pickAccount(deployment)), api, headers };
}

async function readCredentials({ wrangler }: Deployment): Promise<Credentials | undefined> {
  const { ok, stdout, stderr } = await wrangler(["auth", "token", "--json"], { capture: true });
  if (!ok && !stderr.includes("Not logged in")) throw new Error(`Wrangler could not read its credentials.\n${stderr}`);
  return jsonIn<Credentials>(stdout);
}

async function logIn(deployment: Deployment): Promise<Credentials> {
  if (deployment.ask) {
    deployment.say("Sign in to Cloudflare in your browser.");
    await deployment.wrangler(["login"]);
    const credentials = await readCredentials(deployment);
    if (credentials) return credentials;
  }
  throw new Error("Wrangler is not signed in to Cloudflare. Run `npx wrangler login`, or set CLOUDFLARE_API_TOKEN.");
}

async function pickAccount(deployment: Deployment): Promise<string> {
  const { ok, stdout, stderr } = await deployment.wrangler(["whoami", "--json"], { capture: true });
  const accounts = jsonIn<{ accounts?: { id: string; name: string }[] }>(stdout)?.accounts;
  if (!ok || !accounts) throw new Error(`Wrangler could not list your Cloudflare accounts.\n${stderr}`);
  const choices = accounts.map(({ id, name }) => ({ value: id, label: name }));
  return choose(deployment, "CLOUDFLARE_ACCOUNT_ID", "Cloudflare account", choices);
}

interface ApiCall {
  /** What the call does, in words for an error message. */
  step: string;
  path: string;
  put?: object;
  post?: object;
  /** The error code that counts as an answer. The call then returns undefined. */
  expectedError?: number;
}

interface ApiReply<Result> {
  success?: boolean;
  result?: Result;
  errors?: { code: number; message: string }[];
}

async function call<Result>(
  account: Account,
  { step, path, put, post, expectedError }: ApiCall,
): Promise<Result | undefined> {
  const failed = (how: string): Error => new Error(`Cloudflare failed to ${step} (${how}), so nothing was deployed.`);
  const response = await fetch(`${account.api}/${path}`, {
    method: (put && "PUT") ?? (post && "POST") ?? "GET",
    headers: { ...account.headers, "Content-Type": "application/json" },
    body: JSON.stringify(put ?? post),
    signal: AbortSignal.timeout(TIMEOUT_MS),
    redirect: "manual",
  }).catch(() => {
    throw failed("no answer");
  });

  const reply: ApiReply<Result> = await response.json().catch(() => ({}));
  if (reply.success && reply.result) return reply.result;
  const [error] = reply.errors ?? [];
  if (error && error.code === expectedError) return undefined;
  throw failed(error ? `${error.message}, code ${error.code}` : `status ${response.status}`);
}

function workersPath({ id }: Account): string {
  return `accounts/${encodeURIComponent(id)}/workers`;
}

/** Only a clear "no such Worker" counts as none. A guess could replace a root key. */
export async function readWorker(account: Account, name: string): Promise<Worker> {
  const settings = await call<{ bindings: ({ name: string; type: string } & Partial<Bucket>)[] }>(account, {
    step: "describe the Worker",
    path: `${workersPath(account)}/scripts/${name}/settings`,
    expectedError: NOT_FOUND,
  });
  if (!settings) return { name, bindings: new Map(), domains: [] };

  const domains = await call<{ hostname: string; service: string }[]>(account, {
    step: "list the Worker's domains",
    path: `${workersPath(account)}/domains?service=${name}`,
  });
  const { bucket_name, jurisdiction } = settings.bindings.find((binding) => binding.name === BUCKET_BINDING) ?? {};
  return {
    name,
    bucket: bucket_name ? { bucket_name, jurisdiction } : undefined,
    bindings: new Map(settings.bindings.map((binding) => [binding.name, binding.type])),
    domains: (domains ?? []).filter(({ service }) => service === name).map(({ hostname }) => hostname),
  };
}

/** Creates the bucket, unless the account has it. A new bucket is private. */
export async function requireBucket(account: Account, name: string): Promise<void> {
  const path = `accounts/${encodeURIComponent(account.id)}/r2/buckets`;
  const step = "look for the R2 bucket";
  const found = await call(account, { step, path: `${path}/${name}`, expectedError: NO_SUCH_BUCKET });
  if (!found) await call(account, { step: "create the R2 bucket", path, post: { name } });
}

/** Whether a deploy has given the Worker a vault. Each leaves two of these secrets, so the loss of one hides nothing. */
export function hasVault({ bindings }: Worker): boolean {
  return ["COVAULT_ROOT_KEY", "COVAULT_SETUP_CODE", "COVAULT_SETUP_DONE"].some((name) => bindings.has(name));
}

/** Whether the host is in one of the account's zones, which are the domains whose DNS it keeps. */
export async function isInZone(account: Account, hostname: string): Promise<boolean> {
  for (const labels = hostname.split("."); labels.length > 1; labels.shift()) {
    const query = new URLSearchParams({ name: labels.join("."), "account.id": account.id });
    const zones = await call<unknown[]>(account, { step: "look for the domain", path: `zones?${query}` });
    if (zones?.length) return true;
  }
  return false;
}

/** Returns the account's name under workers.dev. Cloudflare wants one even for a Worker that has a custom domain. */
export async function requireSubdomain({ ask, say }: Deployment, account: Account): Promise<string> {
  type Reply = { subdomain: string };
  const path = `${workersPath(account)}/subdomain`;
  let reply = await call<Reply>(account, { step: "name the account's subdomain", path, expectedError: NOT_FOUND });
  if (!reply && ask)
    say("\nThis account has no workers.dev subdomain yet. All of its Workers will share the one you choose.");

  while (!reply) {
    const subdomain = (await ask?.("Register NAME.workers.dev, where NAME is: ", false))?.trim().toLowerCase();
    if (!subdomain) {
      const page = `https://dash.cloudflare.com/${account.id}/workers/onboarding`;
      throw new Error(`This account has no workers.dev subdomain. Register one at ${page}, then deploy again.`);
    }
    if (!/^(?!-)[a-z\d-]{1,63}(?<!-)$/.test(subdomain)) {
      say("Use letters and digits, with dashes between them.");
      continue;
    }
    const step = "register the subdomain";
    reply = await call<Reply>(account, { step, path, put: { subdomain }, expectedError: SUBDOMAIN_TAKEN });
    if (!reply) say("That name is taken.");
  }
  return reply.subdomain;
}
