// Shows how much of a hosted tier's cap is used, as in "4 of 5 agents".
import type { VNode } from "preact";
import { api } from "../state/session.ts";
import { useLoad } from "../ui/load.tsx";
import { UpgradeLink } from "./upgrade-link.tsx";
import { isFull, type Resource, usedOfCap } from "./words.ts";

/** Shows nothing where there is no cap. */
export function TierMeter({ of }: { of: Resource }): VNode | null {
  const report = useLoad(() => api().usage()).value;
  const cap = report?.caps?.[of] ?? null;
  if (!report || cap === null) return null;
  const used = report.usage[of];
  return (
    <p class={isFull(used, cap) ? "notice warn" : "notice"}>
      <strong>{usedOfCap(used, cap, of)}</strong> on the {report.tier} tier. <UpgradeLink url={report.upgrade_url} />
    </p>
  );
}
