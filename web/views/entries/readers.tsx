// Lists every agent that reaches an entry, and why.
import type { VNode } from "preact";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { agentsToShow } from "../../state/agents.ts";
import { api } from "../../state/session.ts";
import { reasonsToReach } from "../../text/readers.ts";
import { Row, Section } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { AgentState } from "../agents/list.tsx";

export function Readers({ entry }: { entry: EntryMeta }): VNode {
  const loading = useLoad(() => Promise.all([agentsToShow(), api().listLeases()]));
  return (
    <Section title="Who reaches it">
      <Loaded from={loading}>
        {([agents, leases]) => (
          <ul class="rows">
            {agents.flatMap((agent) => {
              const reasons = reasonsToReach(agent, entry, leases).map(({ text }) => text);
              if (reasons.length === 0) return [];
              const badges = <AgentState agent={agent} />;
              return (
                <Row
                  key={agent.id}
                  title={agent.name}
                  to={`/agents/${agent.id}`}
                  badges={badges}
                  detail={reasons.join(" · ")}
                />
              );
            })}
          </ul>
        )}
      </Loaded>
    </Section>
  );
}
