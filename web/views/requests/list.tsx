import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { Lease, VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { tap } from "../../approval/dialog.tsx";
import { agentName, entryNames } from "../../approval/lookups.ts";
import { api } from "../../state/session.ts";
import { count, duration, relativeTime } from "../../text/format.ts";
import { Button } from "../../ui/controls.tsx";
import { Empty, Page, Row, Section, When } from "../../ui/layout.tsx";
import { Loaded, Paged, useLoad } from "../../ui/load.tsx";

export function requesterOf({ agent_name, agent_id }: VaultRequest): string {
  return agent_name ?? `Agent ${agent_id}`;
}

function summary(request: VaultRequest): string {
  if (request.kind === "change") return `A change: ${request.method} ${request.path}`;
  const entries = count(request.entries?.length ?? 0, "entry", "entries");
  return `Access to ${entries} for ${duration(request.ttl_seconds ?? 0)}`;
}

export function Requests(): VNode {
  const leases = useLoad(() => api().listLeases());
  return (
    <Page title="Requests" intro="What agents have asked for, and changes that the CLI has parked for your tap.">
      <Paged<VaultRequest>
        path="/api/requests?status=pending"
        empty={<Empty title="Nothing is waiting.">An agent asks with “covault request”, or with its MCP tool.</Empty>}
      >
        {(requests) => (
          <ul class="rows">
            {requests.map((request) => (
              <Row
                key={request.id}
                title={requesterOf(request)}
                to={`/requests/${request.id}`}
                detail={summary(request)}
              >
                <small>
                  <When time={request.created_at} />
                </small>
              </Row>
            ))}
          </ul>
        )}
      </Paged>
      <Section title="Leases" intro="Access that ends by itself.">
        <Loaded from={leases}>
          {(all) =>
            all.length === 0 ? (
              <Empty title="No live leases." />
            ) : (
              <ul class="rows">
                {all.map((lease) => (
                  <LeaseRow key={lease.id} lease={lease} />
                ))}
              </ul>
            )
          }
        </Loaded>
      </Section>
    </Page>
  );
}

function LeaseRow({ lease }: { lease: Lease }): VNode {
  async function loadTitle(): Promise<string> {
    const agent = await agentName(lease.agent_id);
    const entries = await entryNames(lease.entry_ids);
    return `${agent} has ${entries}`;
  }
  const title = useLoad(loadTitle, "once").value;
  return (
    <Row title={title ?? "…"} detail={`Ends ${relativeTime(lease.expires_at)}`}>
      <Button tone="danger" onClick={() => tap(changes.revokeLease(lease.id))}>
        Revoke
      </Button>
    </Row>
  );
}
