// Three reports: which secrets an agent has seen (its exposure), which have leaked, and which entries are shared but go unused.

import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { isToRotate } from "../../../src/client/exposure.ts";
import { lists } from "../../../src/client/lists.ts";
import type { Exposure, UnusedShares } from "../../../src/protocol/wire/audit.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { countEntries, dateAndTime, relativeTime } from "../../text/format.ts";
import { scopesOfEntry } from "../../text/scopes.ts";
import { Button } from "../../ui/controls.tsx";
import { Badge, Empty, Page, Row, Section } from "../../ui/layout.tsx";
import { Loaded, Paged, useLoad } from "../../ui/load.tsx";
import { ToRotateBadge } from "./deleted.tsx";

const EXPOSURES_SHOWN = 200;

export function ExposureSections({ id }: { id: number }): VNode {
  const loading = useLoad(() => api().exposure(id));
  return (
    <Loaded from={loading}>
      {(exposures) => (
        <>
          <CredentialsSection exposures={exposures} />
          <SeenSection seen={exposures.filter(({ how }) => how === "seen")} />
          <UsedSection used={exposures.filter(({ how }) => how === "used")} />
        </>
      )}
    </Loaded>
  );
}

function CredentialsSection({ exposures }: { exposures: Exposure[] }): VNode | null {
  const live = exposures.filter(({ credentials_expire_at }) => credentials_expire_at !== undefined);
  if (live.length === 0) return null;
  return (
    <Section
      title="AWS credentials it holds"
      intro="They work until they expire, even if you lock or delete the agent. To end them sooner, revoke the role's sessions in AWS."
    >
      <ul class="rows">
        {live.map(({ entry_id, name, deleted, credentials_expire_at = 0 }) => (
          <Row
            key={entry_id}
            title={name ?? `Entry ${entry_id}`}
            to={deleted ? undefined : `/entries/${entry_id}`}
            detail={`They expire ${relativeTime(credentials_expire_at)}, at ${dateAndTime(credentials_expire_at)}`}
          />
        ))}
      </ul>
    </Section>
  );
}

function SeenSection({ seen }: { seen: Exposure[] }): VNode {
  if (seen.length === 0) {
    return (
      <Section title="Values it has seen">
        <Empty title="It has seen no value." />
      </Section>
    );
  }
  const toRotate = seen.filter(isToRotate);
  const others = seen.filter((exposure) => !isToRotate(exposure));
  const advice = "If its token has leaked or its holder has left, change these at their service, then here.";
  const verb = toRotate.length === 1 ? "holds" : "hold";
  const tally = `${toRotate.length} of ${countEntries(seen.length)} still ${verb} a value that it saw.`;
  return (
    <Section
      title="Values it has seen"
      intro={`${advice} ${tally}`}
      actions={<ToRotateBadge entries={toRotate.length} />}
    >
      <Exposures list={[...toRotate, ...others]} />
    </Section>
  );
}

function UsedSection({ used }: { used: Exposure[] }): VNode | null {
  if (used.length === 0) return null;
  return (
    <Section
      title="Only used"
      intro="The vault used these for it. It never saw the secret, so there is nothing to rotate."
    >
      <Exposures list={used} />
    </Section>
  );
}

export function LeaksPage(): VNode {
  const loading = useLoad(() => api().leaks());
  return (
    <Page
      title="Leaks"
      intro="Values that “covault scan” has found in files. Change each at its service, then here. Deleting the file is not enough."
    >
      <Loaded from={loading}>
        {(leaks) =>
          leaks.length === 0 ? (
            <Empty title="No scan has found a value." />
          ) : (
            <Exposures list={[...leaks.filter(isToRotate), ...leaks.filter((leak) => !isToRotate(leak))]} />
          )
        }
      </Loaded>
    </Page>
  );
}

function Exposures({ list }: { list: Exposure[] }): VNode {
  return (
    <ul class="rows">
      {list.slice(0, EXPOSURES_SHOWN).map((exposure) => (
        <Row
          key={exposure.entry_id}
          title={exposure.name ?? `Entry ${exposure.entry_id}`}
          to={exposure.deleted ? undefined : `/entries/${exposure.entry_id}`}
          detail={detailOf(exposure)}
        >
          <MarkAsRotated exposure={exposure} />
          {exposure.how === "seen" && <RotationBadge exposure={exposure} />}
        </Row>
      ))}
      {list.length > EXPOSURES_SHOWN && (
        <Row title={`And ${list.length - EXPOSURES_SHOWN} more`} detail="“covault agent exposure” lists them all." />
      )}
    </ul>
  );
}

function detailOf(exposure: Exposure): string {
  const parts = [`Last ${exposure.how} ${relativeTime(exposure.last_at)}`];
  if (isToRotate(exposure)) parts.push(`to rotate: ${exposure.rotate_fields.join(", ")}`);
  if (exposure.leaked_fields.length > 0) parts.push(`found in a file: ${exposure.leaked_fields.join(", ")}`);
  if (exposure.unconfirmed_fields.length > 0) {
    parts.push(`moved to hardware-only since: ${exposure.unconfirmed_fields.join(", ")}`);
  }
  if (exposure.deleted) parts.push("deleted here, which does not end it at its service");
  return parts.join(" · ");
}

/** The vault cannot tell whether a value changed as it became hardware-only, so an admin has to say that it did. */
function MarkAsRotated({ exposure }: { exposure: Exposure }): VNode | null {
  const { entry_id, name, deleted, unconfirmed_fields } = exposure;
  // An entry in the trash cannot be edited, and the fields of one that this admin does not reach are not named.
  if (deleted || name === null) return null;

  async function mark(field: string): Promise<void> {
    const { version } = await api().describeEntry(entry_id);
    await tap(changes.updateEntry(entry_id, { rotated: [field], version }));
  }
  return (
    <>
      {unconfirmed_fields.map((field) => (
        <Button key={field} onClick={() => mark(field)}>
          {unconfirmed_fields.length === 1 ? "Mark as rotated" : `Mark ${field} as rotated`}
        </Button>
      ))}
    </>
  );
}

function RotationBadge({ exposure }: { exposure: Exposure }): VNode {
  const isOnlyUnconfirmed = exposure.unconfirmed_fields.length === exposure.rotate_fields.length;
  if (exposure.leaked_fields.length > 0) return <Badge tone="bad">Leaked</Badge>;
  if (isToRotate(exposure) && isOnlyUnconfirmed) return <Badge tone="warn">Not rotated</Badge>;
  if (isToRotate(exposure)) return <Badge tone="warn">Still current</Badge>;
  if (exposure.deleted) return <Badge>Deleted</Badge>;
  return <Badge tone="good">Rotated</Badge>;
}

function UnusedShareRow({ entry, scope }: { entry: UnusedShares; scope: string }): VNode {
  const scopeName = scopesOfEntry(entry).find((one) => one.scope === scope)?.label;
  return (
    <Row title={entry.name} detail={`Shared with ${scopeName}`}>
      <Button onClick={() => tap(changes.shareEntries({ entry_ids: [entry.id], remove: scope }))}>Drop</Button>
    </Row>
  );
}

export function UnusedSharesPage(): VNode {
  return (
    <Page
      title="Unused shares"
      intro="Shared for 30 days or more, and not used in the last 30. What an agent cannot reach, it cannot leak."
    >
      <Paged path={lists.unusedShares({ limit: 50 })} empty={<Empty title="Every share is new or in use." />}>
        {(entries) => (
          <ul class="rows">
            {entries.flatMap((entry) =>
              entry.unused_scopes.map((scope) => (
                <UnusedShareRow key={`${entry.id} ${scope}`} entry={entry} scope={scope} />
              )),
            )}
          </ul>
        )}
      </Paged>
    </Page>
  );
}
