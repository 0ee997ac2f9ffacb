// Decides the vault's origin, and gets consent for any change to DNS that it needs.

import { badSetting, readOrigin, setting } from "../../src/vault/core/config.ts";
import { type Account, isInZone, type Worker } from "./cloudflare.ts";
import { askFor, type Deployment } from "./deployment.ts";

export function readDeployOrigin(text: string): URL {
  const origin = readOrigin({ COVAULT_ORIGIN: text });
  if (origin.protocol !== "https:") throw badSetting("COVAULT_ORIGIN", "must use https for a deploy.");
  if (origin.port) throw badSetting("COVAULT_ORIGIN", "must have no port for a deploy.");
  return origin;
}

export function refuseChangeOfOrigin(deployment: Deployment, previous: string | undefined, { origin }: URL): void {
  if (!previous || previous === origin || deployment.changeOrigin) return;
  const warning = `was ${previous}, and a new host strands every hardware key.`;
  throw badSetting("COVAULT_ORIGIN", `${warning} If you mean it, pass --change-origin.`);
}

interface Known {
  /** The Worker's own address under workers.dev. */
  workersDevHost: string;
  /** The origin that the vault has had until now, if that could be found out. */
  previous: string | undefined;
  hasVault: boolean;
}

export async function chooseOrigin(deployment: Deployment, known: Known): Promise<URL> {
  const { workersDevHost, previous } = known;
  const wanted = setting(deployment.env, "COVAULT_ORIGIN") ?? previous ?? (await askForOrigin(deployment, known));
  const origin = readDeployOrigin(wanted);
  refuseChangeOfOrigin(deployment, previous, origin);
  if (isWorkersDev(origin) && origin.hostname !== workersDevHost) {
    const advice = `Set it to https://${workersDevHost}, or to a host in one of the account's domains.`;
    throw badSetting("COVAULT_ORIGIN", `is ${origin.origin}, which does not lead to this Worker. ${advice}`);
  }
  return origin;
}

async function askForOrigin(deployment: Deployment, { workersDevHost, hasVault }: Known): Promise<string> {
  // A default could move a vault that is in use, and strand its hardware keys.
  if (hasVault)
    return askFor(deployment, "COVAULT_ORIGIN", "The vault did not say what its origin is. Give the same as before.");

  const { say, ask } = deployment;
  const suggested = `https://${workersDevHost}`;
  if (!ask) return suggested;
  say("\nChoose the vault's origin with care, since hardware keys are tied to it.");
  say("Press Enter for the one below, or give a host in a domain that you have on Cloudflare.");
  const answer = (await ask(`Origin [${suggested}]: `, false)).trim();
  if (!answer) return suggested;
  return answer.includes("://") ? answer : `https://${answer}`;
}

function isWorkersDev({ hostname }: URL): boolean {
  return hostname.endsWith(".workers.dev");
}

/**
 * Returns the custom domains to give Wrangler, which replaces DNS records without asking. It would also detach any domain
 * of the Worker that the list left out.
 */
export async function agreeOnDomains(
  deployment: Deployment,
  account: Account,
  worker: Worker,
  origin: URL,
): Promise<string[]> {
  const { hostname } = origin;
  if (isWorkersDev(origin)) return [];
  if (worker.domains.includes(hostname)) return worker.domains;

  // Wrangler would find this out only after it had given the Worker its new origin.
  if (!(await isInZone(account, hostname))) {
    throw badSetting("COVAULT_ORIGIN", `is ${origin.origin}, which is in none of this Cloudflare account's domains.`);
  }
  if (!deployment.changeDns) {
    const effect = `This will point ${hostname} at the Worker, in place of any DNS record or Worker that has the name now.`;
    if (!deployment.ask) throw new Error(`${effect} If you mean it, pass --change-dns.`);
    deployment.say(`\n${effect}`);
    const answer = await deployment.ask("Change DNS? [y/N] ", false);
    if (!/^y(es)?$/i.test(answer.trim())) throw new Error("DNS was left as it is, and nothing was deployed.");
  }
  return [...worker.domains, hostname];
}
