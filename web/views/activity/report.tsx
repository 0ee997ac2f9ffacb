// The access report: who saw or used what in a period, laid out to be printed for a customer.
import type { VNode } from "preact";
import { useEffect, useMemo } from "preact/hooks";
import {
  type AccessReport,
  type AgentAccess,
  type EntryAccess,
  type Period,
  reportAccess,
} from "../../../src/client/access-report.ts";
import { toldApart } from "../../../src/client/namesakes.ts";
import { api, signedIn, vaultName } from "../../state/session.ts";
import { countEntries, dateAndTime, nowInSeconds, replaceControlChars } from "../../text/format.ts";
import { markDeleted } from "../../text/scopes.ts";
import { Button, TextInput, useDraft } from "../../ui/controls.tsx";
import { Empty, Facts, Page, Section } from "../../ui/layout.tsx";
import { Loaded, useDebounced, useLoad } from "../../ui/load.tsx";

const USUAL_DAYS = 30;
const ADDRESSES_SHOWN = 5;

const WHY_MISSING = {
  not_kept: "the vault no longer keeps reads that old",
  too_long: "the log since then is too long to read here, though Export CSV on the Activity page has all of it",
};

export function ReportPage(): VNode {
  const { draft, bind } = useDraft({ first: dayAgo(USUAL_DAYS - 1), last: dayAgo(0) });
  const { first, last } = useDebounced(draft);
  const period = periodOf(first, last);
  return (
    <Page title="Access report" tabTitle={`Access report for ${vaultName.value}`} intro="Who saw or used what.">
      <div class="filters">
        <TextInput label="First day" type="date" {...bind("first")} />
        <TextInput label="Last day" type="date" {...bind("last")} />
      </div>
      {period ? (
        <Report key={`${first} ${last}`} period={period} />
      ) : (
        <Empty title="Choose a first day that has begun, and a last day that is not before it." />
      )}
    </Page>
  );
}

function Report({ period }: { period: Period }): VNode {
  // A long log takes many requests, which stop when another period or page is chosen.
  const leaving = useMemo(() => new AbortController(), []);
  useEffect(() => () => leaving.abort(), []);
  const loading = useLoad(async () => {
    const madeAt = nowInSeconds();
    const [report, deleted] = await Promise.all([
      reportAccess(api(), period, leaving.signal),
      api().listDeletedAgents(),
    ]);
    return { ...report, madeAt, deletedIds: new Set(deleted.map(({ id }) => id)) };
  }, "once");

  return (
    <Loaded from={loading}>
      {({ agents, gap, madeAt, deletedIds }) => (
        <div class="report stack">
          <div class="actions">
            <Button tone="primary" onClick={() => print()}>
              Print or save as PDF
            </Button>
          </div>
          <Facts
            facts={[
              ["Vault", vaultName.value],
              ["Period", `${dateAndTime(period.from)} to ${dateAndTime(Math.min(period.until - 1, madeAt))}`],
              ["Time zone", Intl.DateTimeFormat().resolvedOptions().timeZone],
              ["Made", `${dateAndTime(madeAt)}, by ${replaceControlChars(signedIn().me.name)}`],
            ]}
          />
          <Completeness gap={gap} />
          <p class="muted">
            <b>Seen</b> means that the agent was shown a secret, or typed it in. <b>Used</b> means that the vault made a
            call, a login or a one-time code for the agent, without showing it the secret. <b>No secret seen</b> means
            that it was shown only a username, an address or the like.
          </p>
          {agents.length === 0 && <Empty title="The log shows no value seen or used in this period." />}
          {byName(agents).map((agent) => (
            <AgentSection key={agent.id} agent={agent} isDeleted={deletedIds.has(agent.id)} />
          ))}
        </div>
      )}
    </Loaded>
  );
}

function Completeness({ gap }: Pick<AccessReport, "gap">): VNode {
  if (!gap) return <p class="notice good">Complete: this covers all that the audit log holds for the period.</p>;
  return (
    <p class="notice warn">
      <b>Incomplete.</b> Access before {dateAndTime(gap.before)} may be missing: {WHY_MISSING[gap.why]}.
    </p>
  );
}

function AgentSection({ agent, isDeleted }: { agent: AgentAccess; isDeleted: boolean }): VNode {
  const name = replaceControlChars(agent.name ?? "Unnamed");
  // Names need not be unique, so the id is given too.
  const intro = `${countEntries(agent.entries.size)}${fromAddresses(agent)} (agent ${agent.id})`;
  // These are repeated on each printed page, which must say whose rows it holds.
  const headings = [`What ${name} saw or used`, "How", "First", "Last"];
  return (
    <Section title={isDeleted ? markDeleted(name) : name} intro={intro}>
      <table>
        <thead>
          <tr>
            {headings.map((heading) => (
              <th key={heading} scope="col">
                {heading}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {byName(toldApart("entry", [...agent.entries.values()])).map((entry) => (
            <tr key={entry.id}>
              <th scope="row">{replaceControlChars(entry.name ?? `Entry ${entry.id} (erased, or out of reach)`)}</th>
              <td>{howInWords(entry)}</td>
              <td>{dateAndTime(entry.firstAt)}</td>
              <td>{dateAndTime(entry.lastAt)}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </Section>
  );
}

function howInWords({ seen, used }: EntryAccess): string {
  if (seen && used) return "Seen and used";
  if (seen) return "Seen";
  return used ? "Used" : "No secret seen";
}

function fromAddresses({ addresses }: AgentAccess): string {
  if (addresses.size === 0) return "";
  return `, from ${addresses.size > ADDRESSES_SHOWN ? `${addresses.size} addresses` : [...addresses].join(", ")}`;
}

function byName<Item extends { name: string | null }>(items: readonly Item[]): Item[] {
  return items.toSorted((a, b) => (a.name ?? "").localeCompare(b.name ?? "", undefined, { numeric: true }));
}

/** A day in the browser's time zone, as a date input writes it. */
function dayAgo(days: number): string {
  const date = new Date();
  date.setDate(date.getDate() - days);
  return [date.getFullYear(), date.getMonth() + 1, date.getDate()].map((n) => String(n).padStart(2, "0")).join("-");
}

/** Both days count in full. Returns undefined unless they make a period that has begun. */
function periodOf(firstDay: string, lastDay: string): Period | undefined {
  const from = new Date(`${firstDay}T00:00`).getTime() / 1000;
  const until = new Date(`${lastDay}T24:00`).getTime() / 1000;
  return from >= 0 && from < until && from <= nowInSeconds() ? { from, until } : undefined;
}
