// Three reports: which secrets an agent has seen (its exposure), which have leaked, and which entries are shared but go unused.

import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { byUrgency, isOnlyMoved, isToRotate, verdictOf } from "../../../src/client/exposure.ts";
import { lists } from "../../../src/client/lists.ts";
import { toldApart } from "../../../src/client/namesakes.ts";
import type { Exposure, UnusedShares } from "../../../src/protocol/wire/audit.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { countEntries, dateAndTime, relativeTime } from "../../text/format.ts";
import { scopesOfEntry } from "../../text/scopes.ts";
import { Button } from "../../ui/controls.tsx";
import { Badge, Empty, Page, Row, Section } from "../../ui/layout.tsx";
import { Loaded, Paged, Shortened, useLoad } from "../../ui/load.tsx";
import { ToRotateBadge } from "./deleted.tsx";

/** Makes a report ready to show. */
function arranged(exposures: readonly Exposure[]): Exposure[] {
  const withIds = exposures.map((exposure) => ({ ...exposure, id: exposure.entry_id }));
  return byUrgency(toldApart("entry", withIds));
}

export function ExposureSections({ id }: { id: number }): VNode {
  const loading = useLoad(async () => arranged(await api().exposure(id)));
  return (
    <Loaded from={loading}>
      {(exposures) => {
        const shown = exposures.filter(({ how }) => how === "seen");
        const secrets = shown.filter(({ only_labels }) => !only_labels);
        const seen = secrets.filter((exposure) => !isOnlyMoved(exposure));
        const moved = secrets.filter(isOnlyMoved);
        return (
          <>
            <CredentialsSection exposures={exposures} />
            {(seen.length > 0 || moved.length === 0) && <SeenSection agentId={id} seen={seen} />}
            <OtherSection
              title="Moved from its files"
              intro="“covault init” moved these into the vault, so its machine has had them. That is no leak: rotate them if you stop trusting the machine."
              agentId={id}
              list={moved}
            />
            <OtherSection
              title="Only used"
              intro="The vault used these for it, and never showed it the secret."
              agentId={id}
              list={exposures.filter(({ how }) => how === "used")}
            />
            <OtherSection
              title="Saw no secret"
              intro="Of these it saw only a username, an address or the like."
              agentId={id}
              list={shown.filter(({ only_labels }) => only_labels)}
            />
          </>
        );
      }}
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

function SeenSection({ agentId, seen }: { agentId: number; seen: Exposure[] }): VNode {
  if (seen.length === 0) {
    return (
      <Section title="Values it has seen">
        <Empty title="It has seen no secret." />
      </Section>
    );
  }
  const toRotate = seen.filter(isToRotate);
  const advice = "If its token has leaked or its holder has left, change these at their service, then here.";
  const verb = toRotate.length === 1 ? "is" : "are";
  const tally = `${toRotate.length} of ${countEntries(seen.length)} ${verb} left to rotate.`;
  return (
    <Section
      title="Values it has seen"
      intro={`${advice} ${tally}`}
      actions={<ToRotateBadge entries={toRotate.length} />}
    >
      <Exposures agentId={agentId} list={seen} />
    </Section>
  );
}

interface ExposuresProps {
  /** Unset for the list of leaks. */
  agentId?: number;
  list: Exposure[];
}

function OtherSection({
  title,
  intro,
  agentId,
  list,
}: ExposuresProps & { title: string; intro: string }): VNode | null {
  if (list.length === 0) return null;
  return (
    <Section title={title} intro={intro} actions={<ToRotateBadge entries={list.filter(isToRotate).length} />}>
      <Exposures agentId={agentId} list={list} />
    </Section>
  );
}

export function LeaksPage(): VNode {
  const loading = useLoad(async () => arranged(await api().leaks()));
  return (
    <Page
      title="Leaks"
      intro="Values that “covault scan” has found in files. Change each at its service, then here. Deleting the file is not enough."
    >
      <Loaded from={loading}>
        {(leaks) => (leaks.length === 0 ? <Empty title="No scan has found a value." /> : <Exposures list={leaks} />)}
      </Loaded>
    </Page>
  );
}

function Exposures({ agentId, list }: ExposuresProps): VNode {
  return (
    <Shortened items={list}>
      {(shown) => (
        <ul class="rows">
          {shown.map((exposure) => (
            <Row
              key={exposure.entry_id}
              title={exposure.name ?? `Entry ${exposure.entry_id}`}
              to={exposure.deleted ? undefined : `/entries/${exposure.entry_id}`}
              badges={<VerdictBadge exposure={exposure} />}
              detail={detailOf(exposure)}
            >
              <MarkAsRotated exposure={exposure} />
              <MarkAsDone agentId={agentId} exposure={exposure} />
            </Row>
          ))}
        </ul>
      )}
    </Shortened>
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

function MarkAsDone({ agentId, exposure }: { agentId?: number; exposure: Exposure }): VNode | null {
  const { entry_id, last_at } = exposure;
  if (!isToRotate(exposure) && verdictOf(exposure) !== "erased") return null;
  return (
    <Button onClick={() => tap(changes.markExposureDone(entry_id, { agent_id: agentId, last_at }))}>
      Mark as done
    </Button>
  );
}

function VerdictBadge({ exposure }: { exposure: Exposure }): VNode | null {
  const isOnlyUnconfirmed = exposure.unconfirmed_fields.length === exposure.rotate_fields.length;
  const badges = {
    leaked: <Badge tone="bad">Leaked</Badge>,
    rotate: <Badge tone="warn">{isOnlyUnconfirmed ? "Not rotated" : "Still current"}</Badge>,
    used: null,
    no_secret: <Badge>No secret</Badge>,
    done: <Badge tone="good">Marked as done</Badge>,
    erased: <Badge>Erased, not known to be rotated</Badge>,
    rotated: <Badge tone="good">Rotated</Badge>,
  };
  return badges[verdictOf(exposure)];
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
            {toldApart("entry", entries).flatMap((entry) =>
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
