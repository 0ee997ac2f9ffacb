import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { ApiError } from "../../../src/client/errors.ts";
import { trippedCanaries } from "../../../src/client/exposure.ts";
import { splitScopes } from "../../../src/protocol/scopes.ts";
import type { Agent, DeletedAgent, ScopeUse } from "../../../src/protocol/wire/agents.ts";
import { tap } from "../../approval/dialog.tsx";
import { isStale } from "../../approval/stale.ts";
import { api, refresh, signedIn } from "../../state/session.ts";
import { entryInWords } from "../../text/activity.ts";
import { countEntries, dateAndTime, relativeTime } from "../../text/format.ts";
import { scopeLabel } from "../../text/scopes.ts";
import { Button } from "../../ui/controls.tsx";
import { Badge, type Fact, Facts, Page } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { toast } from "../../ui/toast.tsx";
import { invite } from "../keys/invite.tsx";
import { askWhatToKeep } from "../keys/keep.tsx";
import { lastL3Warning } from "../keys/list.tsx";
import { showToken } from "./connect.tsx";
import { AgentEntries } from "./entries.tsx";
import { ExposureSections } from "./exposure.tsx";
import { editAgent, ROLES } from "./form.tsx";
import { IdentityRules } from "./identities.tsx";
import { AgentState } from "./list.tsx";

export function AgentDetail({ id }: { id: number }): VNode {
  const loading = useLoad(() => Promise.all([findAgent(id), api().listScopes()]));
  const { agent, deleted } = loading.value?.[0] ?? {};
  return (
    <Page
      title={agent?.name ?? deleted?.name ?? "Agent"}
      tabTitle="Agent"
      intro={
        agent ? (
          <>
            {ROLES[agent.kind].hint} <AgentState agent={agent} />
          </>
        ) : (
          deleted && <Badge tone="bad">Deleted {relativeTime(deleted.deleted_at)}</Badge>
        )
      }
      back={["/agents", "Agents"]}
      actions={agent && <Actions agent={agent} />}
    >
      <Loaded from={loading}>
        {([, scopes]) => (
          <>
            {agent?.locked && <CanaryNotice id={id} />}
            {agent ? <Facts facts={factsOf(agent, scopes)} /> : <a href={`#/activity?agent_id=${id}`}>What it did</a>}
            {agent && <AgentEntries agent={agent} />}
            {agent && <IdentityRules agent={agent} />}
            <ExposureSections id={id} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function CanaryNotice({ id }: { id: number }): VNode | null {
  const trip = useLoad(() => trippedCanaries(api())).value?.get(id);
  if (!trip) return null;
  return (
    <p class="notice bad">
      It was locked {relativeTime(trip.at)}, when it asked for the canary{" "}
      <a href={`#/entries/${trip.entry_id}`}>{entryInWords(trip)}</a>
      {trip.ip && ` from ${trip.ip}`}. Someone else may have its token.
    </p>
  );
}

async function findAgent(id: number): Promise<{ agent?: Agent; deleted?: DeletedAgent }> {
  try {
    return { agent: await api().getAgent(id) };
  } catch (error) {
    const isGone = error instanceof ApiError && error.status === 404;
    if (!isGone) throw error;
    return { deleted: await api().findDeletedAgent(id) };
  }
}

function Actions({ agent }: { agent: Agent }): VNode {
  const { id, locked, version } = agent;
  async function toggleLock(): Promise<void> {
    try {
      await tap(changes.updateAgent(id, { locked: !locked, version }), { handles: "stale_version" });
    } catch (error) {
      if (!isStale(error)) throw error;
      refresh();
      toast(
        `This agent had changed meanwhile, so it was not ${locked ? "unlocked" : "locked"}. Check it, and try again.`,
        "bad",
      );
    }
  }
  async function rotate(): Promise<void> {
    const rotated = await tap(changes.rotateToken(id));
    if (rotated) await showToken(rotated.result);
  }
  async function remove(): Promise<void> {
    const keys = await api().listKeys();
    const warning = lastL3Warning(keys, (key) => key.agent_id === id);
    const removal = await askWhatToKeep({ agentId: id });
    if (removal) await tap(changes.deleteAgent(id, removal), { warning });
  }
  return (
    <>
      <Button tone="primary" onClick={() => editAgent(agent)}>
        Edit
      </Button>
      <Button onClick={rotate}>Rotate token</Button>
      {agent.admin && <Button onClick={() => invite(id)}>Invite a key</Button>}
      {id !== signedIn().me.id && (
        <>
          <Button onClick={toggleLock}>{locked ? "Unlock" : "Lock"}</Button>
          <Button tone="danger" onClick={remove}>
            Delete
          </Button>
        </>
      )}
    </>
  );
}

function factsOf(agent: Agent, scopes: readonly ScopeUse[]): Fact[] {
  const held = splitScopes(agent.scopes).map((scope) => {
    const use = scopes.find((one) => one.scope === scope);
    const label = use ? scopeLabel(use) : scope;
    const name = scope === agent.scope ? "Its own" : label;
    return `${name} (${countEntries(use?.entry_count ?? 0)})`;
  });
  const facts: (Fact | false)[] = [
    ["Role", ROLES[agent.kind].label],
    ["Scopes", held.join(", ") || "None"],
    ["Created", dateAndTime(agent.created_at)],
    agent.expires_at !== null && ["Expires", dateAndTime(agent.expires_at)],
    agent.allowed_ips.length > 0 && ["Calls from", agent.allowed_ips.join(", ")],
    agent.max_entries_per_hour !== null && ["Entries an hour", `At most ${agent.max_entries_per_hour}`],
    agent.capabilities.length > 0 && ["Capabilities", agent.capabilities.join(", ")],
    [
      "Activity",
      <a key="log" href={`#/activity?agent_id=${agent.id}`}>
        What it has done
      </a>,
    ],
  ];
  return facts.filter((fact) => fact !== false);
}
