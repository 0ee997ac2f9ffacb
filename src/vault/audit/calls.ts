// Logs each login, and each brokered call that could change something. A disclosure is recorded once a minute, which says
// that a secret was used. These records say what was done with it, so there is one for every time.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import type { Login } from "../../protocol/wire/logins.ts";
import { insertAuditRows } from "../../store/queries/audit.ts";
import type { AuditRow } from "../../store/schema.ts";
import type { Recipient } from "./disclosures.ts";

/** These keep a page of the log small, whatever an agent sends. */
const MAX_PATH_CHARS = 500;
const MAX_REFS = 5;

export interface RecordedCall {
  method?: string;
  /** The others that the service may have taken it for. */
  other_methods?: string[];
  path?: string;
  refs?: string[];
  /** A login has this alone. */
  login?: Login;
}

/** Call this before the request goes out. If the record cannot be written, the call is not made. */
export function recordCall(
  recipient: Recipient,
  entryId: number,
  call: { methods: readonly string[]; path: string; refs?: string[] },
  grantId?: number,
): Promise<void> {
  const [method = "", ...others] = call.methods;
  const short: RecordedCall = {
    method,
    other_methods: others.length > 0 ? others : undefined,
    path: shorten(call.path),
    refs: call.refs?.slice(0, MAX_REFS).map(shorten),
  };
  return record(recipient, "entry.call", entryId, short, grantId);
}

/** Call this before the challenge is answered. */
export function recordLogin(recipient: Recipient, entryId: number, login: Login, grantId?: number): Promise<void> {
  return record(recipient, "entry.login", entryId, { login }, grantId);
}

async function record(
  { vault, caller }: Recipient,
  action: string,
  entryId: number,
  detail: RecordedCall,
  grantId: number | undefined,
): Promise<void> {
  const at = vault.now();
  // It names the owner's repositories, customers or servers, so it is encrypted like any other name.
  const envelope = await encrypt(vault.keys, PLACES.call(entryId, caller.id, at), detail);
  const row = { at, agent_id: caller.id, ip: vault.ip, entry_id: entryId, call: envelope };
  const target = grantId === undefined ? null : `request:${grantId}`;
  await vault.db.write(insertAuditRows([{ ...row, target, action, outcome: "ok" }]));
}

/** Returns undefined for a record of anything else, and for one that is damaged. */
export async function callOf(
  keys: Keyring,
  { call, entry_id, agent_id, at }: Pick<AuditRow, "call" | "entry_id" | "agent_id" | "at">,
): Promise<RecordedCall | undefined> {
  if (call === null || entry_id === null || agent_id === null) return undefined;
  return decrypt<RecordedCall>(keys, PLACES.call(entry_id, agent_id, at), call);
}

function shorten(text: string): string {
  return text.length > MAX_PATH_CHARS ? `${text.slice(0, MAX_PATH_CHARS)}…` : text;
}
