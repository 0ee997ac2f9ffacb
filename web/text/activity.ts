// Puts a record of the audit log into a sentence, for the Activity page.

import type { EventName } from "../../src/protocol/events.ts";
import type { SignedAction } from "../../src/protocol/signed-routes.ts";
import type { AuditRecord } from "../../src/protocol/wire/audit.ts";
import { dateAndTime, quote, replaceControlChars } from "./format.ts";

/** How to say that something was done, and that it was tried. `%e` is the entry, and `%t` whatever else was acted on. */
type Wording = [done: string, tried: string];

/** Every signed route and every event must have a wording here, or the console does not compile. */
const WORDS: Record<SignedAction | EventName, Wording> & Record<string, Wording> = {
  "entry.read": ["read %e", "read %e"],
  "entry.list": ["listed the values of %e", "list entries"],
  "entry.search": ["found the values of %e", "search"],
  "entry.resolve": ["fetched a field of %e", "fetch a field of %e"],
  "entry.totp": ["got a TOTP code for %e", "get a TOTP code for %e"],
  "entry.broker": ["used %e through the broker", "make a brokered call with %e"],
  "entry.call": ["called the service of %e", "call the service of %e"],
  // The vault answers the challenge, and never learns whether the server accepted the answer.
  "entry.login": ["began a login with %e", "log in with %e"],
  "entry.login_check": ["checked a login with %e", "log in, or stay logged in, with %e"],
  "call.grant": ["let %t use %e for a call or login that needed a tap", "grant a call or login"],
  "entry.share": ["shared entries", "share entries"],
  "entry.delete_many": ["moved entries to the trash", "move entries to the trash"],
  "entry.restore_many": ["restored entries", "restore entries"],
  "exposure.done": ["marked %e as done on a list to rotate", "mark an entry as done"],
  "identity.create": ["created %t", "create an identity rule"],
  "identity.delete": ["deleted %t", "delete an identity rule"],
  "identity.exchange": ["got a job's token under %t", "exchange an identity token"],
  "entry.mint": ["got AWS credentials from %e", "get AWS credentials from %e"],
  "entry.leak": ["found a value of %e leaked in a file", "scan for leaks"],
  "scan.match": ["scanned for leaks", "scan for leaks"],
  "pairing.approve": ["approved a pairing for %t", "approve a pairing"],
  "pairing.read": ["looked up a pairing", "look up a pairing"],
  "entry.export": ["exported %e", "export entries"],
  "entry.reveal": ["revealed %e", "reveal %e"],
  "entry.create": ["created %e", "create an entry"],
  "entry.import": ["imported %e", "import entries"],
  "entry.update": ["changed %e", "change %e"],
  "entry.scopes": ["changed who reaches %e", "change who reaches %e"],
  "entry.rollback": ["rolled back %e", "roll back %e"],
  "entry.delete": ["moved %e to the trash", "delete %e"],
  "entry.restore": ["restored %e", "restore %e"],
  "entry.purge": ["erased %e", "erase %e"],
  "entry.expire": ["erased %e after 30 days in the trash", "empty the trash"],
  "agent.create": ["created %t", "create an agent"],
  "agent.update": ["changed %t", "change an agent"],
  "agent.rotate": ["replaced the token of %t", "replace a token"],
  "agent.lock": ["locked %t", "lock an agent"],
  "agent.unlock": ["unlocked %t", "unlock an agent"],
  "agent.delete": ["deleted %t", "delete an agent"],
  "agent.register": ["registered with %t", "register an agent"],
  "registration_key.create": ["created %t", "create a registration key"],
  "registration_key.revoke": ["revoked %t", "revoke a registration key"],
  "canary.trip": ["singled out the canary %e", "read a canary"],
  "request.create": ["made %t", "make a request"],
  "request.read": ["opened %t, and was shown the values in it", "read a request"],
  "request.approve": ["approved %t", "approve a request"],
  // The record is the same for both.
  "request.deny": ["denied %t, or took back its grant", "deny a request, or take back a grant"],
  "lease.grant": ["leased %e to %t", "grant a lease"],
  "lease.revoke": ["ended the lease of %e to %t", "end a lease"],
  "webhook.create": ["created %t", "create a webhook"],
  "webhook.delete": ["deleted %t", "delete a webhook"],
  "webhook.redeliver": ["sent %t again", "send a delivery again"],
  "vault.export": ["began an export", "export the vault"],
  "vault.backup": ["took a backup", "take a backup"],
  "vault.backup_failed": ["could not make its daily backup", "make a backup"],
  "vault.restore": ["was restored from %t", "restore a backup"],
  "group.create": ["created %t", "create a group"],
  "group.rename": ["renamed %t", "rename a group"],
  "group.delete": ["deleted %t", "delete a group"],
  "key.enrol": ["enrolled %t", "enrol a hardware key"],
  "key.invite": ["invited a key for %t", "invite a key"],
  "invite.revoke": ["revoked an invite", "revoke an invite"],
  "key.update": ["changed %t", "change a hardware key"],
  "key.delete": ["removed %t", "remove a hardware key"],
  "session.start": ["signed in with %t", "sign in"],
  "recovery.set": ["set a new recovery code", "set a recovery code"],
  "recovery.use": ["used the recovery code", "use the recovery code"],
  "vault.setup": ["set up the vault", "set up the vault"],
  "vault.create": ["adopted the entries and tokens from before scopes", "create the vault"],
};

const TARGETS: Record<string, string> = {
  agent: "agent",
  scope: "group",
  key: "hardware key",
  registration_key: "registration key",
  identity: "identity rule",
};

const REASONS: Record<string, string> = {
  out_of_scope: "Not in its scopes",
  not_admin: "Not an admin",
  tap_required: "No tap",
  bad_code: "Wrong code",
  hardware_only: "Hardware-only field",
  use_only: "Use-only field",
  approval_required: "Needed a tap",
  identity_unmatched: "No rule lets it in",
  identity_ambiguous: "Rules of two agents match",
  call_denied: "Denied by an admin",
  credentials_only: "Carries no calls",
  host_not_listed: "Server not listed",
  not_a_login: "Not a direct, valid login",
  iteration_count: "Too few or too many SCRAM iterations",
  unfit_secret: "Unfit password or key",
};

function sentenceCase(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** The kind of thing that an action, or a family of actions, is done to, where its name does not say so. */
const TARGET_OF: Record<string, string> = {
  group: "scope",
  session: "key",
  lease: "agent",
  call: "agent",
  pairing: "agent",
  "webhook.redeliver": "delivery",
  "vault.restore": "backup",
  "key.invite": "agent",
  "agent.register": "registration_key",
};

/** The actions that the filter finds under another, because they are other ways to do the same thing. */
const FOUND_UNDER: Record<string, string[]> = {
  "entry.read": ["entry.resolve", "entry.list", "entry.search", "entry.reveal", "entry.export"],
  "entry.broker": ["entry.call", "entry.mint", "entry.login", "entry.login_check"],
  "entry.login": ["entry.login_check"],
  "entry.scopes": ["entry.share"],
  "entry.delete": ["entry.delete_many"],
  "entry.restore": ["entry.restore_many"],
  "entry.purge": ["entry.expire"],
  "entry.leak": ["scan.match"],
  "pairing.approve": ["pairing.read"],
};

/** The log has these only as refusals. One that succeeds is logged as the action that it is found under. */
const ONLY_REFUSED = [
  "entry.share",
  "entry.delete_many",
  "entry.restore_many",
  "entry.login_check",
  "scan.match",
  "pairing.read",
];

const FILTERED = Object.entries(WORDS).filter(([action]) => !ONLY_REFUSED.includes(action));

/** The options of the page's filter by action. */
export const ACTION_CHOICES: [actions: string, text: string][] = FILTERED.map(([action, [done]]) => {
  const [family = ""] = action.split(".");
  const kind = TARGET_OF[action] ?? TARGET_OF[family] ?? family;
  const noun = TARGETS[kind] ?? kind;
  const article = /^[aeiou]/.test(noun) ? "an" : "a";
  const text = done.replace("the canary %e", "a canary").replace("%e", "an entry").replace("%t", `${article} ${noun}`);
  return [[action, ...(FOUND_UNDER[action] ?? [])].join(), sentenceCase(text)];
});

/** Says what kind of change an action is, as in "create an agent". */
export function actionInWords(action: SignedAction): string {
  const [, tried] = WORDS[action];
  return tried.replace("%e", "an entry");
}

export function inWords(record: AuditRecord): string {
  const [done, tried] = wordingOf(record);
  const template = record.outcome === "denied" ? `tried to ${tried}` : done;
  // Both marks are filled in one pass, so a name that holds "%t" stays as it is.
  const phrase = template.replace(/%[et]/g, (mark) => (mark === "%e" ? entryInWords(record) : targetInWords(record)));
  return `${replaceControlChars(actorInWords(record))} ${phrase}`;
}

function wordingOf({ action, entry_id, target, reason }: AuditRecord): Wording {
  if (reason === "own_key") return ["took a backup that opens with a key of their own", "take a backup"];
  // Only the request for a brokered call or login names an entry, and only one that needed a tap names a request.
  if (action === "request.create" && entry_id !== null) return ["asked for a tap to use %e, in %t", "make a request"];
  if (action === "entry.call" && target)
    return ["called the service of %e, as granted in %t", "call the service of %e"];
  if (action === "entry.login" && target) return ["began a login with %e, as granted in %t", "log in with %e"];
  // Opening a request also makes a record for each entry whose values it shows. Those may not name the request.
  if (action === "request.read" && entry_id !== null) return ["saw values of %e in a request", "read a request"];
  return WORDS[action] ?? [`called ${action}`, `call ${action}`];
}

function actorInWords({ agent_id, agent_name, outcome, job }: AuditRecord): string {
  if (agent_name !== null) return agent_name;
  if (agent_id !== null) return `Agent ${agent_id}`;
  if (job) return "A job";
  return outcome === "denied" ? "Someone" : "The vault";
}

export function entryInWords({ entry_id, entry_name, target, target_name }: AuditRecord): string {
  if (entry_name) return quote(entry_name);
  if (target?.startsWith("name:") && target_name) return `an entry named ${quote(target_name)}`;
  return entry_id === null ? "an entry" : `entry ${entry_id}`;
}

function targetInWords({ target, target_name }: AuditRecord): string {
  const [kind = "", id] = target?.split(":") ?? [];
  const noun = TARGETS[kind] ?? kind;
  if (kind === "backup") return `the backup of ${dateAndTime(Number(id))}`;
  if (target_name) return `the ${noun} ${quote(target_name)}`;
  return kind === "key" ? "a hardware key" : `${noun} ${id}`;
}

export function whyRefused({ reason }: AuditRecord): string {
  return REASONS[reason ?? ""] ?? sentenceCase(reason?.replaceAll("_", " ") ?? "refused");
}
