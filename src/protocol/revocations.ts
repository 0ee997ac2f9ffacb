// Why a request, or the grant or lease that it became, ended before its time. The vault, the CLI and the console all say
// it in these words.

export const REVOCATIONS = {
  maker_gone: "The token or session that made this request has since been revoked, or lost its rights.",
  entry_changed: "The entry has since been edited, shared differently or deleted.",
  access_changed: "The scopes or leases by which the agent reaches the entry have since changed.",
  key_removed: "The hardware key that approved this request has since been removed.",
  restored: "The vault has since been restored from a backup.",
  lease_ended: "The lease has since been ended early.",
  taken_back: "An admin has since taken the approval back.",
} as const;

export type Revocation = keyof typeof REVOCATIONS;
