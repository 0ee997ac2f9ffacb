import type { AuditRecord } from "../../src/protocol/wire/audit.ts";
import { quote, replaceControlChars } from "./format.ts";

/** What was done and what was tried. `%e` is the entry, and `%t` whatever else was acted on. */
const WORDS: Record<string, [done: string, tried: string]> = {
  "entry.read": ["read %e", "read %e"],
  "entry.list": ["listed the values of %e", "list entries"],
  "entry.search": ["found the values of %e", "search"],
  "entry.resolve": ["fetched a field of %e", "fetch a field of %e"],
  "entry.totp": ["got a TOTP code for %e", "get a TOTP code for %e"],
  "entry.broker": ["made a brokered call with %e", "make a brokered call with %e"],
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
  "request.approve": ["approved %t", "approve a request"],
  "request.deny": ["denied %t", "deny a request"],
  "lease.grant": ["leased %e to %t", "grant a lease"],
  "lease.revoke": ["ended the lease of %e to %t", "end a lease"],
  "webhook.create": ["created %t", "create a webhook"],
  "webhook.delete": ["deleted %t", "delete a webhook"],
  "webhook.redeliver": ["sent %t again", "send a delivery again"],
  "vault.export": ["began an export", "export the vault"],
  "group.create": ["created %t", "create a group"],
  "group.rename": ["renamed %t", "rename a group"],
  "group.delete": ["deleted %t", "delete a group"],
  "key.enrol": ["enrolled %t", "enrol a hardware key"],
  "key.invite": ["invited a key for %t", "invite a key"],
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
};

const REASONS: Record<string, string> = {
  out_of_scope: "Not in its scopes",
  not_admin: "Not an admin",
  tap_required: "No tap",
  bad_code: "Wrong code",
  hardware_only: "L3 field",
  use_only: "Use-only field",
};

function sentenceCase(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

const TARGET_OF: Record<string, string> = {
  group: "scope",
  session: "key",
  lease: "agent",
  "webhook.redeliver": "delivery",
  "key.invite": "agent",
  "agent.register": "registration_key",
};

export const ACTION_CHOICES: [action: string, text: string][] = Object.entries(WORDS).map(([action, [done]]) => {
  const [family = ""] = action.split(".");
  const kind = TARGET_OF[action] ?? TARGET_OF[family] ?? family;
  const noun = TARGETS[kind] ?? kind;
  return [
    action,
    sentenceCase(done.replace("%e", "an entry").replace("%t", `${noun === "agent" ? "an" : "a"} ${noun}`)),
  ];
});

export function inWords(record: AuditRecord): string {
  const { agent_id, agent_name, entry_id, entry_name, target_name, action } = record;
  const refused = record.outcome === "denied";
  const who = agent_name ?? (agent_id !== null ? `Agent ${agent_id}` : refused ? "Someone" : "The vault");
  const [kind = "", id] = record.target?.split(":") ?? [];
  const noun = TARGETS[kind] ?? kind;
  const names = {
    "%e": entry_name ? quote(entry_name) : entry_id === null ? "an entry" : `entry ${entry_id}`,
    "%t": target_name ? `the ${noun} ${quote(target_name)}` : kind === "key" ? "a hardware key" : `${noun} ${id}`,
  };
  const [done, tried] = WORDS[action] ?? [`called ${action}`, `call ${action}`];
  const phrase = (refused ? `tried to ${tried}` : done).replace(/%[et]/g, (mark) => names[mark as keyof typeof names]);
  return `${replaceControlChars(who)} ${phrase}`;
}

export function whyRefused({ reason }: AuditRecord): string {
  return REASONS[reason ?? ""] ?? sentenceCase(reason?.replaceAll("_", " ") ?? "refused");
}
