import type { VNode } from "preact";
import { lists } from "../../../src/client/lists.ts";
import { toldApart } from "../../../src/client/namesakes.ts";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import { isPast, relativeTime } from "../../text/format.ts";
import { TierMeter } from "../../tier/meter.tsx";
import { Button } from "../../ui/controls.tsx";
import { Badge, Page, Row } from "../../ui/layout.tsx";
import { Paged } from "../../ui/load.tsx";
import { DeletedAgents } from "./deleted.tsx";
import { createAgent, ROLES } from "./form.tsx";

export function Agents(): VNode {
  const create = (
    <Button tone="primary" icon="plus" onClick={createAgent}>
      New agent
    </Button>
  );
  return (
    <Page title="Agents" intro="Everything and everyone that holds a token." actions={create}>
      <TierMeter of="agents" />
      <Paged path={lists.agents({ limit: 100 })} empty={null}>
        {(agents) => (
          <ul class="rows">
            {toldApart("agent", agents).map((agent) => (
              <Row
                key={agent.id}
                title={agent.name}
                to={`/agents/${agent.id}`}
                badges={<AgentState agent={agent} />}
                detail={ROLES[agent.kind].hint}
              >
                <Badge>{ROLES[agent.kind].label}</Badge>
              </Row>
            ))}
          </ul>
        )}
      </Paged>
      <DeletedAgents />
    </Page>
  );
}

export function AgentState({ agent: { locked, expires_at } }: { agent: Agent }): VNode | null {
  if (locked) return <Badge tone="bad">Locked</Badge>;
  if (expires_at === null) return null;
  if (isPast(expires_at)) return <Badge tone="bad">Expired</Badge>;
  return <Badge tone="warn">Expires {relativeTime(expires_at)}</Badge>;
}
