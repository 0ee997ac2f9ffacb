// A provider creates and deletes the vaults' databases. There are two: sqld's admin API, and Turso's Platform API.
// A provider's own error text is never passed on, because it may quote a token.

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

interface ProviderCall {
  /** What the call does, in words for an error message. */
  step: string;
  method: "POST" | "DELETE";
  url: string;
  authorization: string | undefined;
  body?: object;
}

async function call<Reply>({ step, method, url, authorization, body }: ProviderCall): Promise<Partial<Reply>> {
  const headers: Record<string, string> = { "Content-Type": "application/json" };
  if (authorization) headers.Authorization = authorization;
  const response = await fetch(url, {
    method,
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
    redirect: "manual",
  }).catch(() => {
    throw failed(step, "no answer");
  });

  const reply = await response.json().catch(() => ({}));
  const alreadyDeleted = method === "DELETE" && response.status === 404;
  if (!response.ok && !alreadyDeleted) throw failed(step, `status ${response.status}`);
  return reply ?? {};
}

/** Each vault's database is a namespace on the sqld that also holds the control database. */
export function sqldProvider(adminUrl: string, adminKey: string | undefined, server: RemoteDatabase): Provider {
  const authorization = adminKey && `basic ${adminKey}`;
  const namespaces = `${adminUrl.replace(/\/$/, "")}/v1/namespaces`;
  return {
    async create(name) {
      const url = `${namespaces}/${name}/create`;
      await call({ step: "create a database", method: "POST", url, authorization, body: {} });
      return { ...server, namespace: name };
    },
    async destroy(name) {
      const url = `${namespaces}/${name}`;
      await call({ step: "delete a database", method: "DELETE", url, authorization, body: {} });
    },
  };
}

/** Each vault has a Turso database, and a token that opens only that database. */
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
