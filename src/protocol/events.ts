// The events that a change can log, and which of them may happen without a tap.
// All of these names are stored in the change log, so none may be renamed or removed.

/** What a change can do. The change log, the audit log and webhooks all use these names, as `family.verb`. */
export const EVENT_FAMILIES = {
  entry: ["create", "import", "update", "scopes", "rollback", "reveal", "delete", "restore", "purge", "expire"],
  agent: ["create", "register", "update", "rotate", "lock", "unlock", "delete"],
  canary: ["trip"],
  exposure: ["done"],
  request: ["create", "approve", "deny"],
  call: ["grant"],
  pairing: ["approve"],
  lease: ["grant", "revoke"],
  group: ["create", "rename", "delete"],
  registration_key: ["create", "revoke"],
  identity: ["create", "delete"],
  key: ["invite", "enrol", "update", "delete"],
  invite: ["revoke"],
  recovery: ["set", "use"],
  webhook: ["create", "delete", "redeliver"],
  vault: ["create", "setup", "export", "backup", "backup_failed", "restore"],
} as const;

type Families = typeof EVENT_FAMILIES;
export type EventName = { [Family in keyof Families]: `${Family}.${Families[Family][number]}` }[keyof Families];

/**
 * Each reason for which a change may go without a tap, and the only events that such a change may log. The vault refuses
 * to commit anything else, and `covault audit verify` checks an exported log against the same list.
 */
export const EVENTS_WITHOUT_TAP = {
  /** The vault creates its key on the first request. */
  first_start: ["vault.create"],
  /** Someone enrols a hardware key with the setup code, an invite or the recovery code. */
  enrolment: [
    "vault.setup",
    "recovery.use",
    "recovery.set",
    "key.enrol",
    "key.delete",
    "agent.create",
    "agent.rotate",
    "registration_key.revoke",
  ],
  /** An agent registers itself with a key that a tap made earlier. */
  registration_key: ["agent.create", "agent.register"],
  /** Asking for something, or saying no, grants nothing. */
  request: ["request.create", "request.deny"],
  /** In a sandbox, an agent with the capability writes its own test values. */
  sandbox: ["entry.create", "entry.update", "entry.delete", "entry.purge"],
  /** An agent has touched a decoy, and is locked. */
  canary: ["canary.trip", "agent.lock"],
  /** Scheduled work empties the trash, or reports that it could not make a backup. */
  upkeep: ["entry.expire", "vault.backup_failed"],
  /** A backup was restored, by someone who had the setup code or the database itself. */
  restore: ["vault.restore"],
} as const satisfies Record<string, EventName[]>;

export type NoTapReason = keyof typeof EVENTS_WITHOUT_TAP;

export function isAllowedWithoutTap(reason: NoTapReason, action: string): boolean {
  const allowed: readonly string[] = EVENTS_WITHOUT_TAP[reason];
  return allowed.includes(action);
}

/** What a person most needs to hear of: a request that waits for them, and the two alarms. */
export const USUAL_NOTICE_EVENTS: EventName[] = ["request.create", "canary.trip", "recovery.use"];

/** Every webhook that sends notices gets these, whatever it subscribes to. They are rare, and nobody would go looking. */
export const ALWAYS_NOTICED: readonly EventName[] = ["vault.backup_failed", "vault.restore"];
