// The page that a sign-in opens on: whatever needs the owner's attention.
import type { VNode } from "preact";
import { useCell } from "../../state/cell.ts";
import { pendingRequests } from "../../state/pending.ts";
import { Badge, Empty, Page, Row, Section } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { RequestRow } from "../requests/list.tsx";
import { findAttentionItems, findTightenedPresets } from "./attention.ts";
import { BackupSummary, findBackupItems } from "./backups.tsx";

export function Home(): VNode {
  const requests = useCell(pendingRequests);
  const loading = useLoad(async () => (await Promise.all([findBackupItems(), findAttentionItems()])).flat());
  const presets = useLoad(findTightenedPresets);
  return (
    <Page title="Home">
      {requests.length > 0 && (
        <Section title="Waiting for your tap">
          <ul class="rows">
            {requests.map((request) => (
              <RequestRow key={request.id} request={request} />
            ))}
          </ul>
        </Section>
      )}
      <Loaded from={loading}>
        {(urgent) => {
          const items = [...urgent, ...(presets.value ?? [])];
          const isAllClear = requests.length === 0 && presets.value !== undefined;
          if (items.length === 0) return isAllClear && <Empty title="Nothing needs your attention." />;
          return (
            <Section title="Needs your attention">
              <ul class="rows">
                {items.map(({ title, detail, to, badge: [tone, text] }) => (
                  <Row key={to + title} title={title} to={to} detail={detail}>
                    <Badge tone={tone}>{text}</Badge>
                  </Row>
                ))}
              </ul>
            </Section>
          );
        }}
      </Loaded>
      {loading.value && <Loaded from={presets}>{() => null}</Loaded>}
      <BackupSummary />
    </Page>
  );
}
