// Logs which job got a token. A repository's name is a name like any other, so it is encrypted.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import type { Identity, Job } from "../../protocol/wire/identities.ts";
import { insertAuditRows } from "../../store/queries/audit.ts";
import type { Query } from "../../store/query.ts";
import type { AuditRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";

const ACTION = "identity.exchange";

/** Returns the writes, which belong in the batch that stores the token. */
export async function recordJob(vault: Vault, { id, agent_id }: Identity, job: Job): Promise<Query[]> {
  const at = vault.now();
  const call = await encrypt(vault.keys, PLACES.job(agent_id, at), job);
  return insertAuditRows([
    { at, agent_id, ip: vault.ip, action: ACTION, outcome: "ok", target: `identity:${id}`, call },
  ]);
}

/** Returns undefined for a record of anything else, and for one that is damaged. */
export async function jobOf(
  keys: Keyring,
  { action, call, agent_id, at }: Pick<AuditRow, "action" | "call" | "agent_id" | "at">,
): Promise<Job | undefined> {
  if (action !== ACTION || call === null || agent_id === null) return undefined;
  return decrypt<Job>(keys, PLACES.job(agent_id, at), call);
}
