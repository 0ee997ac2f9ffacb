/** What a change can do. The change log, the audit log and webhooks all use these names, as `family.verb`. */
export const EVENT_FAMILIES = {
  entry: ["create", "import", "update", "scopes", "rollback", "reveal", "delete", "restore", "purge", "expire"],
  agent: ["create", "register", "update", "rotate", "lock", "unlock", "delete"],
  canary: ["trip"],
  request: ["create", "approve", "deny"],
  lease: ["grant", "revoke"],
  group: ["create", "rename", "delete"],
  registration_key: ["create", "revoke"],
  key: ["invite", "enrol", "update", "delete"],
  recovery: ["set", "use"],
  webhook: ["create", "delete", "redeliver"],
  vault: ["create", "setup", "export"],
} as const;

type Families = typeof EVENT_FAMILIES;
export type EventName = { [Family in keyof Families]: `${Family}.${Families[Family][number]}` }[keyof Families];

/** What each basis other than a tap allows a change to do. */
export const EVENTS_WITHOUT_TAP = {
  first_start: ["vault.create"],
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
  registration_key: ["agent.create", "agent.register"],
  request: ["request.create", "request.deny"],
  sandbox: ["entry.create", "entry.update", "entry.delete", "entry.purge"],
  canary: ["canary.trip", "agent.lock"],
  upkeep: ["entry.expire"],
} as const satisfies Record<string, EventName[]>;

export type NoTapReason = keyof typeof EVENTS_WITHOUT_TAP;
