// Puts into words what hardware keys have approved, for the dialogs that remove a key or the admin that owns it.
import { claimsInWords } from "../../src/client/identity-rules.ts";
import type { Identity } from "../../src/protocol/wire/identities.ts";
import type { KeyApproval } from "../../src/protocol/wire/keys.ts";
import { api } from "../state/session.ts";
import { dateAndTime, replaceControlChars } from "../text/format.ts";
import { agentName, entryNames, registrationKeyName } from "./lookups.ts";

/** A hardware key, or an admin with all of its keys. */
export type Removed = { keyId: string } | { agentId: number };

export interface DescribedApproval {
  id: number;
  what: string;
  detail: string;
}

/** Returns what would end with the removal, unless it is kept. */
export async function approvalsEndingWith(removed: Removed): Promise<DescribedApproval[]> {
  const approvals = "keyId" in removed ? await api().keyApprovals(removed.keyId) : await ofAdmin(removed.agentId);
  const rules = approvals.some(({ kind }) => kind === "identity") ? await api().listIdentities() : [];
  return Promise.all(approvals.map((approval) => describeApproval(approval, rules)));
}

/** What serves the admin itself ends with it, and cannot be kept. */
async function ofAdmin(agentId: number): Promise<KeyApproval[]> {
  const keys = await api().listKeys();
  const own = keys.filter(({ agent_id }) => agent_id === agentId);
  const approvals = await Promise.all(own.map(({ id }) => api().keyApprovals(id)));
  return approvals.flat().filter(({ agent_id }) => agent_id !== agentId);
}

async function describeApproval(approval: KeyApproval, rules: readonly Identity[]): Promise<DescribedApproval> {
  const { id, kind, agent_id, entry_ids, expires_at } = approval;
  const agent = await agentName(agent_id);
  const detail = expires_at === null ? "" : `Until ${dateAndTime(expires_at)}`;
  switch (kind) {
    case "grant":
      return { id, what: `A grant for calls or logins by ${agent} with ${await entryNames(entry_ids)}`, detail };
    case "lease":
      return { id, what: `The lease of ${await entryNames(entry_ids)} to ${agent}`, detail };
    case "registration_key":
      return { id, what: `The registration key ${await registrationKeyName(String(id))}`, detail };
    case "identity": {
      const rule = rules.find((one) => one.id === id);
      const jobs = rule ? replaceControlChars(`${claimsInWords(rule.claims)} · ${rule.issuer}`) : "";
      return { id, what: `Rule ${id}, which lets CI jobs act as ${agent}`, detail: jobs };
    }
  }
}
