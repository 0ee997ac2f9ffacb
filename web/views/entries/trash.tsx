import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { lists } from "../../../src/client/lists.ts";
import { tap } from "../../approval/dialog.tsx";
import { relativeTime } from "../../text/format.ts";
import { Button } from "../../ui/controls.tsx";
import { Empty, Page, Row } from "../../ui/layout.tsx";
import { Paged } from "../../ui/load.tsx";

export function Trash(): VNode {
  return (
    <Page title="Trash" intro="No agent reaches what is here. It is erased after 30 days.">
      <Paged path={lists.trash({ limit: 50 })} empty={<Empty title="The trash is empty." />}>
        {(entries) => (
          <ul class="rows">
            {entries.map(({ id, name, deleted_at, erased_at }) => (
              <Row
                key={id}
                title={name}
                detail={`Deleted ${relativeTime(deleted_at)} · will be erased ${relativeTime(erased_at)}`}
              >
                <Button onClick={() => tap(changes.restoreEntry(id))}>Restore</Button>
                <Button tone="danger" onClick={() => tap(changes.purgeEntry(id))}>
                  Erase
                </Button>
              </Row>
            ))}
          </ul>
        )}
      </Paged>
    </Page>
  );
}
