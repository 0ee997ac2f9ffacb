import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { Agent, ScopeUse } from "../../../src/protocol/wire/agents.ts";
import { tap } from "../../approval/dialog.tsx";
import { agentsToShow } from "../../state/agents.ts";
import { api } from "../../state/session.ts";
import { count, countEntries } from "../../text/format.ts";
import { scopeLabel } from "../../text/scopes.ts";
import { askName } from "../../ui/ask-name.tsx";
import { Button } from "../../ui/controls.tsx";
import { Badge, Empty, Page, Row } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";

const MEMBERS_SHOWN = 5;

export function Groups(): VNode {
  const loading = useLoad(() => Promise.all([api().listScopes(), agentsToShow()]));
  const create = (
    <Button
      tone="primary"
      icon="plus"
      onClick={() => askName("New group", "", (name) => tap(changes.createGroup(name)))}
    >
      New group
    </Button>
  );
  return (
    <Page title="Groups" intro="Share entries with a group, then edit an agent to put it in." actions={create}>
      <Loaded from={loading}>
        {([scopes, agents]) => {
          const groups = scopes.filter(({ kind }) => kind !== "agent");
          if (groups.length === 0) {
            return <Empty title="No groups yet.">A group is a scope with a name and no token.</Empty>;
          }
          return (
            <ul class="rows">
              {groups.map((group) => (
                <GroupRow
                  key={group.scope}
                  group={group}
                  members={agents.filter(({ id }) => group.agents.includes(id))}
                />
              ))}
            </ul>
          );
        }}
      </Loaded>
    </Page>
  );
}

function GroupRow({ group, members }: { group: ScopeUse; members: Agent[] }): VNode {
  const { scope, name, entry_count } = group;
  const names = members.map((member) => member.name);
  const who = members.length > MEMBERS_SHOWN ? count(members.length, "member") : names.join(", ");
  return (
    <Row
      title={scopeLabel(group)}
      badges={name === null && <Badge tone="warn">No agent or group has this scope</Badge>}
      detail={`${countEntries(entry_count)} · ${who || "no members"}`}
    >
      {name !== null && (
        <Button onClick={() => askName("Rename the group", name, (next) => tap(changes.renameGroup(scope, next)))}>
          Rename
        </Button>
      )}
      <Button tone="danger" onClick={() => tap(changes.deleteGroup(scope))}>
        Delete
      </Button>
    </Row>
  );
}
