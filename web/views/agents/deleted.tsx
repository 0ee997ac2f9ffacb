// The deleted agents, under the list of live ones. One stays in plain sight until all that it saw has been rotated.
import type { VNode } from "preact";
import { type DeletedAgentReport, reportDeletedAgents } from "../../../src/client/exposure.ts";
import { toldApart } from "../../../src/client/namesakes.ts";
import { api } from "../../state/session.ts";
import { count, relativeTime } from "../../text/format.ts";
import { Badge, Row, Section } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";

export function DeletedAgents(): VNode {
  const loading = useLoad(async () => toldApart("agent", await reportDeletedAgents(api())));
  return (
    <Loaded from={loading}>
      {(agents) => {
        if (agents.length === 0) return null;
        const unfinished = agents.filter(({ to_rotate }) => to_rotate > 0);
        const finished = agents.filter(({ to_rotate }) => to_rotate === 0);
        return (
          <Section
            title="Deleted agents"
            intro="Their tokens are dead, but a secret that they saw works until you change it."
          >
            {unfinished.length > 0 && <DeletedRows agents={unfinished} />}
            {finished.length > 0 && (
              <details>
                <summary>{count(finished.length, "agent")} with nothing to rotate</summary>
                <DeletedRows agents={finished} />
              </details>
            )}
          </Section>
        );
      }}
    </Loaded>
  );
}

function DeletedRows({ agents }: { agents: DeletedAgentReport[] }): VNode {
  return (
    <ul class="rows">
      {agents.map(({ id, name, deleted_at, to_rotate }) => (
        <Row key={id} title={name} to={`/agents/${id}`} detail={`Deleted ${relativeTime(deleted_at)}`}>
          <ToRotateBadge entries={to_rotate} />
        </Row>
      ))}
    </ul>
  );
}

export function ToRotateBadge({ entries }: { entries: number }): VNode | null {
  return entries > 0 ? <Badge tone="warn">{entries} to rotate</Badge> : null;
}
