// "Who reaches what": a table of entries by agents, in which a cell shares an entry or stops sharing it.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { sharesScope, splitScopes, withoutScope } from "../../../src/protocol/scopes.ts";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import type { Lease } from "../../../src/protocol/wire/requests.ts";
import { tap } from "../../approval/dialog.tsx";
import { agentsToShow } from "../../state/agents.ts";
import { api } from "../../state/session.ts";
import { reasonsToReach } from "../../text/readers.ts";
import { Button } from "../../ui/controls.tsx";
import { Page, SearchBox } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { EntrySearch } from "../entries/search.tsx";

const MAX_COLUMNS = 20;

export function AccessGrid(): VNode {
  const loading = useLoad(() => Promise.all([agentsToShow(), api().listLeases()]));
  const [filter, setFilter] = useState("");
  return (
    <Page title="Who reaches what" intro="Choose a cell to share an entry with an agent, or to stop.">
      <Loaded from={loading}>
        {([agents, leases]) => {
          const columns = agents
            .filter(({ name }) => name.toLowerCase().includes(filter.toLowerCase()))
            .slice(0, MAX_COLUMNS);
          return (
            <>
              {agents.length > MAX_COLUMNS && (
                <SearchBox
                  label={`Find among ${agents.length} agents (${MAX_COLUMNS} are shown)`}
                  value={filter}
                  onChange={setFilter}
                />
              )}
              <EntrySearch>{(entries) => <Grid agents={columns} entries={entries} leases={leases} />}</EntrySearch>
            </>
          );
        }}
      </Loaded>
    </Page>
  );
}

function Grid({ agents, entries, leases }: { agents: Agent[]; entries: EntryMeta[]; leases: Lease[] }): VNode {
  return (
    <div class="grid">
      <table>
        <thead>
          <tr>
            <th scope="col">Entry</th>
            {agents.map(({ id, name }) => (
              <th key={id} scope="col">
                <a href={`#/agents/${id}`}>{name}</a>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {entries.map((entry) => (
            <tr key={entry.id}>
              <th scope="row">
                <a href={`#/entries/${entry.id}`}>{entry.name}</a>
              </th>
              {agents.map((agent) => (
                <td key={agent.id}>
                  <GridCell agent={agent} entry={entry} />
                  {reasonsToReach(agent, entry, leases).some(({ kind }) => kind === "lease") && (
                    <small class="through">by lease</small>
                  )}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function GridCell({ agent, entry }: { agent: Agent; entry: EntryMeta }): VNode {
  if (agent.all_access) return <small>all</small>;
  // A cell adds or removes only the agent's own scope. That would change nothing if the agent reaches the entry through
  // another scope, or no longer holds its own.
  const own = splitScopes(agent.scopes).find((scope) => scope === agent.scope);
  const others = withoutScope(entry.scopes, own ?? "");
  if (sharesScope(agent, { scopes: others })) return <small class="through">by group</small>;
  if (!own) return <small>no</small>;

  const shared = sharesScope(agent, entry);
  const sharing = { entry_ids: [entry.id], ...(shared ? { remove: own } : { add: own }) };
  return (
    <Button
      tone={shared ? "primary" : "quiet"}
      icon={shared ? "check" : "plus"}
      label={`${shared ? "Stop sharing" : "Share"} ${entry.name} with ${agent.name}`}
      onClick={() => tap(changes.shareEntries(sharing))}
    />
  );
}
