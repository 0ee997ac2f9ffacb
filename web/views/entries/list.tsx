import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { withQuery } from "../../../src/client/client.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { api, signedIn } from "../../state/session.ts";
import { scopesOfEntry } from "../../text/scopes.ts";
import { Icon } from "../../ui/icon.tsx";
import { Badge, Empty, Page, Row, SearchBox } from "../../ui/layout.tsx";
import { Paged, useDebounced, useLoad } from "../../ui/load.tsx";

const PAGE_SIZE = 50;
const SCOPES_SHOWN = 3;

export function Entries(): VNode {
  const recovery = useLoad(() => api().recovery());
  const create = (
    <a class="button primary" href="#/entries/new">
      <Icon name="plus" />
      New entry
    </a>
  );
  return (
    <Page title="Entries" actions={create}>
      {recovery.value?.set === false && (
        <p class="notice warn">
          This vault has no recovery code. <a href="#/keys">Set one</a> before you lose a key.
        </p>
      )}
      {!signedIn().me.all_access && <p class="notice">You see only the entries in your scopes.</p>}
      <EntrySearch>
        {(entries) => (
          <ul class="rows">
            {entries.map((entry) => (
              <Row
                key={entry.id}
                title={entry.name}
                to={`/entries/${entry.id}`}
                badges={
                  <>
                    {entry.broker && <Badge>Broker</Badge>}
                    {entry.canary && <Badge tone="warn">Canary</Badge>}
                  </>
                }
                detail={entry.field_names.join(" · ")}
              >
                <ScopeBadges entry={entry} limit={SCOPES_SHOWN} />
              </Row>
            ))}
          </ul>
        )}
      </EntrySearch>
    </Page>
  );
}

/** A search box over a list of entries. The vault does the searching and paging, and sends no values. */
export function EntrySearch({ children }: { children(entries: EntryMeta[]): ComponentChildren }): VNode {
  const [typed, setTyped] = useState("");
  const q = useDebounced(typed.trim()) || undefined;
  const empty = q ? (
    <Empty title="No entry matches.">Search looks at names, URLs, usernames and notes.</Empty>
  ) : (
    <Empty title="No entries yet.">An entry holds the fields of one login, API key or .env file.</Empty>
  );
  return (
    <>
      <SearchBox label="Search entries" value={typed} onChange={setTyped} />
      <Paged<EntryMeta>
        path={withQuery(q ? "/api/search" : "/api/entries", { q, view: "meta", limit: PAGE_SIZE })}
        empty={empty}
      >
        {children}
      </Paged>
    </>
  );
}

export function ScopeBadges({ entry, limit = Infinity }: { entry: EntryMeta; limit?: number }): VNode {
  const scopes = scopesOfEntry(entry);
  return (
    <span class="badges">
      {scopes.slice(0, limit).map(({ scope, label, isFormer }) => (
        <Badge key={scope} tone={isFormer ? undefined : "good"}>
          {label}
        </Badge>
      ))}
      {scopes.length > limit && <Badge>+{scopes.length - limit}</Badge>}
      {scopes.length === 0 && <Badge>All-access only</Badge>}
    </span>
  );
}
