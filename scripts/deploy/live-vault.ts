// Asks a deployed vault about itself, through its public routes.

import { setTimeout as sleep } from "node:timers/promises";
import { version } from "../../package.json";
import type { ErrorBody, Status } from "../../src/protocol/wire/common.ts";
import type { Deployment } from "./deployment.ts";

/** A vault's first request migrates its database, so it can be slow. */
const TIMEOUT_MS = 30_000;
const POLL_MS = 2000;

type Answer<Body> = { body: Partial<Body>; problem?: undefined } | { body?: undefined; problem: string };

async function get<Body>({ fetchVault }: Deployment, url: string): Promise<Answer<Body>> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetchVault(url, { signal, redirect: "manual" }).catch(() => undefined);
  if (!response)
    return { problem: "It cannot be reached. A new host name can take minutes to get its DNS and certificate." };

  const body: (Body & Partial<ErrorBody>) | undefined = await response.json().catch(() => undefined);
  if (response.ok && body) return { body };
  // The message is quoted, so that whatever answers at the origin can send no control codes to the terminal.
  if (body?.error && body.message) return { problem: `It says ${JSON.stringify(body.message)}` };
  if (response.status === 403 || response.status === 302) {
    return { problem: "Something in front of it refuses programs. See Bot blocking in docs/deploy.md." };
  }
  return { problem: `Something other than the vault answers, with status ${response.status}.` };
}

/** Cloudflare does not show COVAULT_ORIGIN, but the vault's OpenAPI document names it, at any address of the Worker. */
export async function askOrigin(deployment: Deployment, hostnames: string[]): Promise<string | undefined> {
  for (const hostname of hostnames) {
    const { body } = await get<{ servers: { url: string }[] }>(deployment, `https://${hostname}/api/openapi.json`);
    const origin = body?.servers?.[0]?.url;
    if (origin) return origin;
  }
  return undefined;
}

/** A vault that cannot be reached counts as not set up, and so keeps a setup code until a later deploy. */
export async function saysSetUp(deployment: Deployment, origin: string): Promise<boolean> {
  const { body } = await get<Status>(deployment, `${origin}/api/status`);
  return body?.setup_required === false;
}

/** Returns the vault's status once this release answers ready. `isNew` tells a new vault from one that it replaces. */
export async function waitUntilReady(deployment: Deployment, origin: string, isNew: boolean): Promise<Partial<Status>> {
  const deadline = Date.now() + deployment.waitSeconds * 1000;
  let lastProblem: string | undefined;
  for (;;) {
    const answer = await get<Status>(deployment, `${origin}/api/status`);
    const status = answer.body;
    if (status?.ready && status.version === version && (status.setup_required || !isNew)) return status;

    const problem = answer.problem ?? "An earlier deploy, or another vault, still answers there.";
    if (Date.now() >= deadline) {
      throw new Error(`The Worker was uploaded, but ${origin} is not ready. ${problem}\nIt is safe to deploy again.`);
    }
    if (problem !== lastProblem) deployment.say(`Waiting for ${origin}. ${problem}`);
    lastProblem = problem;
    await sleep(POLL_MS);
  }
}
