// A provider creates and deletes the vaults' databases. There are two: sqld's admin API, and Turso's Platform API.
// `npm run deploy` uses the second too. A provider's own error text is never passed on, because it may quote a token.

import { VaultError } from "../protocol/errors.ts";
import { MissingDatabase } from "../store/database.ts";
import type { RemoteDatabase } from "../store/drivers/remote.ts";

const TIMEOUT_MS = 20_000;

/** The pauses between tries of a new database. They are few, because each try costs a Worker a subrequest. */
const STARTING_PAUSES_MS = [250, 750, 2000, 4000, 6000, 8000, 8000, 8000, 8000];

export interface Provider {
  create(name: string): Promise<RemoteDatabase>;
  /** Says how to reach a database today, given what `create` returned for it. */
  locate(created: RemoteDatabase): RemoteDatabase;
  /** Succeeds if the database is already gone. */
  destroy(name: string): Promise<void>;
}

function failed(step: string, how: string): VaultError {
  return new VaultError("upstream_error", `The database provider failed to ${step} (${how}). It is safe to try again.`);
}

/**
 * Does the first work on a new database, which Turso can answer with a 404 for 15 seconds and more. The work must be safe
 * to repeat. It is repeated whole, because one answer does not show that the next request will find the database too.
 */
export async function onceStarted<Result>(work: () => Promise<Result>): Promise<Result> {
  for (let tries = 0; ; tries++) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof MissingDatabase)) throw error;
      const pauseMs = STARTING_PAUSES_MS[tries];
      if (pauseMs === undefined) throw failed("start the new database", "it still answers 404");
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
  }
}

interface ProviderCall {
  /** What the call does, in words for an error message. */
  step: string;
  method: "GET" | "POST" | "DELETE";
  url: string;
  authorization: string | undefined;
  body?: object;
  /** Whether a 404 counts as an answer, and not as a failure. */
  mayBeMissing?: boolean;
}

async function call<Reply>(request: ProviderCall): Promise<Partial<Reply>> {
  const { step, method, url, authorization, body, mayBeMissing } = request;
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
  if (mayBeMissing && response.status === 404) return {};
  if (response.status === 401) throw failed(step, "it refused the API token");
  if (!response.ok) throw failed(step, `status ${response.status}`);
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
    locate(created) {
      // The server may have moved, or have a new token. A database with no namespace was made on Turso.
      return created.namespace ? { ...server, namespace: created.namespace } : created;
    },
    async destroy(name) {
      const url = `${namespaces}/${name}`;
      await call({ step: "delete a database", method: "DELETE", url, authorization, body: {}, mayBeMissing: true });
    },
  };
}

export const TURSO_API_URL = "https://api.turso.tech";

export interface TursoApi {
  api: string;
  token: string;
}

export function callTurso<Reply>(
  { api, token }: TursoApi,
  { path, ...request }: Omit<ProviderCall, "url" | "authorization"> & { path: string },
): Promise<Partial<Reply>> {
  return call<Reply>({ ...request, url: `${api}/v1/${path}`, authorization: `Bearer ${token}` });
}

interface TursoProvider extends Provider {
  /** Returns a database that already exists, with a new token. */
  find(name: string): Promise<RemoteDatabase | undefined>;
}

interface DatabaseReply {
  database: { Hostname?: string };
}

/** Each vault has a Turso database, and a token that opens only that database. */
export function tursoProvider(turso: TursoApi & { organization: string; group: string }): TursoProvider {
  const databases = `organizations/${encodeURIComponent(turso.organization)}/databases`;

  async function withToken(name: string, { database }: Partial<DatabaseReply>): Promise<RemoteDatabase> {
    const path = `${databases}/${name}/auth/tokens?expiration=never&authorization=full-access`;
    const { jwt } = await callTurso<{ jwt: string }>(turso, { step: "mint a token", method: "POST", path });
    if (!database?.Hostname || !jwt) throw failed("describe the database", "an unexpected reply");
    return { url: `${new URL(turso.api).protocol}//${database.Hostname}`, authToken: jwt };
  }

  return {
    async create(name) {
      const reply = await callTurso<DatabaseReply>(turso, {
        step: "create a database",
        method: "POST",
        path: databases,
        body: { name, group: turso.group },
      });
      return withToken(name, reply);
    },
    locate: (created) => created,
    async find(name) {
      const reply = await callTurso<DatabaseReply>(turso, {
        step: "look for a database",
        method: "GET",
        path: `${databases}/${name}`,
        mayBeMissing: true,
      });
      return reply.database && withToken(name, reply);
    },
    async destroy(name) {
      const path = `${databases}/${name}`;
      await callTurso(turso, { step: "delete a database", method: "DELETE", path, mayBeMissing: true });
    },
  };
}
