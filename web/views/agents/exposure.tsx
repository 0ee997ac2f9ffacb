import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { splitScopes, withoutScope } from "../../../src/protocol/scopes.ts";
import type { Exposure, UnusedGrants } from "../../../src/protocol/wire/audit.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { isToRotate } from "../../text/exposure.ts";
import { count, relativeTime } from "../../text/format.ts";
import { Button } from "../../ui/controls.tsx";
import { Badge, Empty, Page, Row, Section } from "../../ui/layout.tsx";
import { Loaded, Paged, useLoad } from "../../ui/load.tsx";

const SHOWN = 200;

export function ExposureSections({ id }: { id: number }): VNode {
  const loading = useLoad(() => api().exposure(id));
  return (
    <Loaded from={loading}>
      {(all) => {
        const seen = all.filter(({ how }) => how === "seen");
        const used = all.filter(({ how }) => how === "used");
        const left = seen.filter(isToRotate);
        const intro = `If its token has leaked or its holder has left, change these at their service, then here. ${left.length} of ${count(seen.length, "entry", "entries")} still ${left.length === 1 ? "holds" : "hold"} a value that it saw.`;
        return (
          <>
            <Section title="Values it has seen" intro={seen.length > 0 ? intro : undefined}>
              {seen.length === 0 ? (
                <Empty title="It has seen no value." />
              ) : (
                <Exposures list={[...left, ...seen.filter((one) => !isToRotate(one))]} />
              )}
            </Section>
            {used.length > 0 && (
              <Section
                title="Only used"
                intro="The vault used these for it. It never saw the secret, so there is nothing to rotate."
              >
                <Exposures list={used} />
              </Section>
            )}
          </>
        );
      }}
    </Loaded>
  );
}

function Exposures({ list }: { list: Exposure[] }): VNode {
  return (
    <ul class="rows">
      {list.slice(0, SHOWN).map((one) => (
        <Row
          key={one.entry_id}
          title={one.name ?? `Entry ${one.entry_id}`}
          to={one.deleted ? undefined : `/entries/${one.entry_id}`}
          detail={[
            `Last ${one.how} ${relativeTime(one.last_at)}`,
            isToRotate(one) && `to rotate: ${one.rotate_fields.join(", ")}`,
            one.deleted && "deleted here, which does not end it at its service",
          ]
            .filter(Boolean)
            .join(" · ")}
        >
          {one.how === "seen" &&
            (isToRotate(one) ? (
              <Badge tone="warn">Still current</Badge>
            ) : (
              <Badge tone={one.deleted ? undefined : "good"}>{one.deleted ? "Deleted" : "Rotated"}</Badge>
            ))}
        </Row>
      ))}
      {list.length > SHOWN && (
        <Row title={`And ${list.length - SHOWN} more`} detail="“covault agent exposure” lists them all." />
      )}
    </ul>
  );
}

export function UnusedGrantsPage(): VNode {
  return (
    <Page
      title="Unused grants"
      intro="Shared for 30 days or more, and not used in the last 30. What an agent cannot reach, it cannot leak."
    >
      <Paged<UnusedGrants> path="/api/unused-grants?limit=50" empty={<Empty title="Every grant is new or in use." />}>
        {(entries) => (
          <ul class="rows">
            {entries.flatMap((entry) =>
              entry.unused_scopes.map((scope) => (
                <Row
                  key={`${entry.id} ${scope}`}
                  title={entry.name}
                  detail={`Shared with ${entry.scope_names[splitScopes(entry.scopes).indexOf(scope)]}`}
                >
                  <Button
                    onClick={() => tap(changes.setScopes(entry.id, withoutScope(entry.scopes, scope), entry.version))}
                  >
                    Drop
                  </Button>
                </Row>
              )),
            )}
          </ul>
        )}
      </Paged>
    </Page>
  );
}
