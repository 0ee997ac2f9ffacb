// Logs which job got a token, or was refused one. A repository's name is a name like any other, so it is encrypted.

import { blindName } from "../../crypto/blind-index.ts";
import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import type { Identity, Job } from "../../protocol/wire/identities.ts";
import { insertAuditRows } from "../../store/queries/audit.ts";
import type { Query } from "../../store/query.ts";
import type { AuditRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import type { RefusalDetail } from "./refusals.ts";

const ACTION = "identity.exchange";

/** Returns the writes, which belong in the batch that stores the token. */
export async function recordJob(vault: Vault, { id, agent_id }: Identity, job: Job): Promise<Query[]> {
  const at = vault.now();
  const call = await encrypt(vault.keys, PLACES.job(agent_id, at), job);
  return insertAuditRows([
    { at, agent_id, ip: vault.ip, action: ACTION, outcome: "ok", target: `identity:${id}`, call },
  ]);
}

/** No agent has this id. It stands in for one in the record of a job that acted as none. */
const NO_AGENT = 0;

/** Returns what a refusal's record needs in order to name the job. */
export async function refusedJob(vault: Vault, job: Job): Promise<RefusalDetail> {
  const at = vault.now();
  // A repeat is recognised by its target, so two jobs that are refused in one minute need two.
  const target = `job:${await blindName(vault.keys, `job\n${job.repository}\n${job.ref}\n${job.subject}`)}`;
  return { at, target, askedName: await encrypt(vault.keys, PLACES.job(NO_AGENT, at), job) };
}

/** Returns undefined for a record of anything else, and for one that is damaged. */
export async function jobOf(
  keys: Keyring,
  { action, call, agent_id, at }: Pick<AuditRow, "action" | "call" | "agent_id" | "at">,
): Promise<Job | undefined> {
  if (action !== ACTION || call === null) return undefined;
  return decrypt<Job>(keys, PLACES.job(agent_id ?? NO_AGENT, at), call);
}
