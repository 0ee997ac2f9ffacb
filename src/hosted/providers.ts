// Where a vault's database comes from. A provider's own error text is never passed on: it may quote a token.
import { VaultError } from "../protocol/errors.ts";
import type { RemoteDatabase } from "../store/drivers/remote.ts";

const TIMEOUT_MS = 20_000;

export interface Provider {
  create(name: string): Promise<RemoteDatabase>;
  /** Succeeds if the database is already gone. */
  destroy(name: string): Promise<void>;
}

function failed(step: string, how: string): VaultError {
  return new VaultError("upstream_error", `The database provider failed to ${step} (${how}). It is safe to try again.`);
}

interface Step {
  step: string;
  method: "POST" | "DELETE";
  url: string;
  authorization: string | undefined;
  body?: object;
}

async function call<Reply>({ step, method, url, authorization, body }: Step): Promise<Partial<Reply>> {
  const headers = { "Content-Type": "application/json", ...(authorization && { Authorization: authorization }) };
  const init = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(TIMEOUT_MS) };
  const response = await fetch(url, { ...init, redirect: "manual" }).catch(() => {
    throw failed(step, "no answer");
  });
  const reply = await response.json().catch(() => ({}));
  if (!response.ok && !(method === "DELETE" && response.status === 404))
    throw failed(step, `status ${response.status}`);
  return reply ?? {};
}

/** Namespaces on the sqld that also holds the control database. */
export function sqldProvider(adminUrl: string, adminKey: string | undefined, server: RemoteDatabase): Provider {
  const authorization = adminKey && `basic ${adminKey}`;
  const at = (path: string): string => `${adminUrl.replace(/\/$/, "")}/v1/namespaces/${path}`;
  return {
    async create(name) {
      await call({ step: "create a database", method: "POST", url: at(`${name}/create`), authorization, body: {} });
      return { ...server, namespace: name };
    },
    async destroy(name) {
      await call({ step: "delete a database", method: "DELETE", url: at(name), authorization, body: {} });
    },
  };
}

export function tursoProvider(turso: { api: string; organization: string; token: string; group: string }): Provider {
  const authorization = `Bearer ${turso.token}`;
  const databases = `${turso.api}/v1/organizations/${encodeURIComponent(turso.organization)}/databases`;
  return {
    async create(name) {
      const { database } = await call<{ database: { Hostname?: string } }>({
        step: "create a database",
        method: "POST",
        url: databases,
        authorization,
        body: { name, group: turso.group },
      });
      const url = `${databases}/${name}/auth/tokens?expiration=never&authorization=full-access`;
      const { jwt } = await call<{ jwt: string }>({ step: "mint a token", method: "POST", url, authorization });
      if (!database?.Hostname || !jwt) throw failed("describe the new database", "an unexpected reply");
      return { url: `${new URL(turso.api).protocol}//${database.Hostname}`, authToken: jwt };
    },
    async destroy(name) {
      await call({ step: "delete a database", method: "DELETE", url: `${databases}/${name}`, authorization });
    },
  };
}
