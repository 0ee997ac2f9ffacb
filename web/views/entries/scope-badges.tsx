import type { VNode } from "preact";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { scopesOfEntry } from "../../text/scopes.ts";
import { Badge } from "../../ui/layout.tsx";

interface ScopeBadgesProps {
  entry: EntryMeta;
  /** The names of the agents that have a lease on the entry. */
  lessees?: readonly string[];
  limit?: number;
}

/** Says in brief who reaches an entry. Leases come first, so that the limit hides them last. */
export function ScopeBadges({ entry, lessees = [], limit = Infinity }: ScopeBadgesProps): VNode {
  const badges = [
    ...lessees.map((name) => ({ label: `Lease: ${name}`, tone: "warn" as const })),
    ...scopesOfEntry(entry).map(({ label, isFormer }) => ({ label, tone: isFormer ? undefined : ("good" as const) })),
  ];
  return (
    <span class="badges">
      {badges.slice(0, limit).map(({ label, tone }, i) => (
        <Badge key={i} tone={tone}>
          {label}
        </Badge>
      ))}
      {badges.length > limit && <Badge>+{badges.length - limit}</Badge>}
      {badges.length === 0 && <Badge>All-access only</Badge>}
    </span>
  );
}
