// The page on which the owner enters the code that `covault init` shows, sees what that machine asks for, and approves it.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { sharedAmong } from "../../../src/client/namesakes.ts";
import type { Pairing, ShownUpdate, WantedEntry } from "../../../src/protocol/wire/pairings.ts";
import { tap } from "../../approval/dialog.tsx";
import { scopeNamer } from "../../approval/lookups.ts";
import { go } from "../../state/router.ts";
import { api } from "../../state/session.ts";
import { brokerInWords } from "../../text/broker.ts";
import { quote, relativeTime, replaceControlChars } from "../../text/format.ts";
import {
  CANNOT_WITHHOLD,
  fieldsInWords,
  type ScopeNamer,
  updateInSentences,
  wantedInWords,
} from "../../text/pairings.ts";
import { Button, Check, Form, TextInput, toggled } from "../../ui/controls.tsx";
import { Badge, Facts, Page, Row, Section } from "../../ui/layout.tsx";
import { toast } from "../../ui/toast.tsx";
import { ScopePicker } from "./scope-picker.tsx";

interface Found {
  code: string;
  pairing: Pairing;
  nameOf: ScopeNamer;
}

export function Pair(): VNode {
  const [typed, setTyped] = useState("");
  const [found, setFound] = useState<Found>();

  async function lookUp(): Promise<void> {
    const letters = typed.toUpperCase().replace(/[\s-]/g, "");
    if (!/^[A-Z]{8}$/.test(letters)) throw new Error("A code is eight letters, as in ABCD-EFGH.");
    const code = `${letters.slice(0, 4)}-${letters.slice(4)}`;
    setFound({ code, pairing: await api().getPairing(code), nameOf: await scopeNamer() });
  }

  return (
    <Page title="Pair a machine" intro="Run “covault init” in a project's folder, and enter the code that it shows.">
      {found ? (
        <PairingForm {...found} />
      ) : (
        <Form submit="Continue" onSubmit={lookUp}>
          <TextInput
            label="Code"
            hint="Enter only a code from a machine that you know. Whoever began the pairing gets a token for this vault."
            placeholder="ABCD-EFGH"
            mono
            required
            value={typed}
            onChange={setTyped}
          />
        </Form>
      )}
    </Page>
  );
}

function PairingForm({ code, pairing, nameOf }: Found): VNode {
  const { agent_id, agent_name, all_access, ip, created_at, entries, wants = [], updates = [] } = pairing;
  const [scopes, setScopes] = useState("");
  const [withhold, setWithhold] = useState(entries.filter((entry) => entry.withhold).map(({ name }) => name));
  const [share, setShare] = useState<number[]>([]);

  async function approve(): Promise<void> {
    const approval = {
      scopes: scopes || undefined,
      ...(withhold.length > 0 && { withhold, entry_names: entries.map(({ name }) => name) }),
      ...(share.length > 0 && { share }),
    };
    const approved = await tap(changes.approvePairing(code, approval));
    if (!approved) return;
    toast("Paired. The machine carries on by itself.");
    go(`/agents/${approved.result.agent_id}`);
  }

  async function deny(): Promise<void> {
    await api().denyPairing(code);
    go("/agents");
  }

  return (
    <Form submit="Approve" onSubmit={approve} cancel="Deny" onCancel={deny}>
      <Facts
        facts={[
          [agent_id === null ? "New agent" : "For the agent", quote(agent_name)],
          ["Asked from", `${ip ?? "An unknown address"}, ${relativeTime(created_at)}`],
        ]}
      />
      {entries.length + wants.length + updates.length === 0 && <h2>It brings no entries</h2>}
      {updates.length > 0 && <Updates updates={updates} nameOf={nameOf} />}
      {entries.length > 0 && <NewEntries entries={entries} value={withhold} onChange={setWithhold} />}
      {all_access && withhold.length > 0 && <p class="notice warn">{CANNOT_WITHHOLD}</p>}
      {wants.length > 0 && <Wanted wants={wants} nameOf={nameOf} value={share} onChange={setShare} />}
      {agent_id === null && (
        <ScopePicker
          legend="Also let it read what these reach"
          hint="With none ticked, it reaches only the entries that it gets here."
          value={scopes}
          onChange={setScopes}
        />
      )}
    </Form>
  );
}

/** The items that are ticked. */
interface Ticks<Item> {
  value: Item[];
  onChange(value: Item[]): void;
}

function NewEntries({ entries, value, onChange }: Pick<Pairing, "entries"> & Ticks<string>): VNode {
  return (
    <Section title="Its new entries" intro="A withheld entry is stored, but the agent must ask you for a lease on it.">
      <ul class="rows in-full">
        {entries.map((entry) => (
          <Row key={entry.name} title={replaceControlChars(entry.name)} detail={<EntryFacts entry={entry} />}>
            <Check
              label="Withhold"
              value={value.includes(entry.name)}
              onChange={(on) => onChange(toggled(value, entry.name, on))}
            />
          </Row>
        ))}
      </ul>
    </Section>
  );
}

/** Nothing is ticked beforehand, since anyone can begin a pairing and name any entry. */
function Wanted({
  wants,
  nameOf,
  value,
  onChange,
}: { wants: WantedEntry[]; nameOf: ScopeNamer } & Ticks<number>): VNode {
  // One entry may have been asked for both by its name and by its id.
  const byId = new Map(wants.flatMap(({ matches }) => matches).map((entry) => [entry.id, entry]));
  const found = [...byId.values()];
  const missing = wants.filter(({ matches }) => matches.length === 0);
  const isShared = sharedAmong(found.map(({ name }) => name));
  const ordinary = found.filter(({ name, canary, withheld }) => !canary && !withheld && !isShared(name));
  const tickAll = (): void => onChange([...new Set([...value, ...ordinary.map(({ id }) => id)])]);
  const offersAll = ordinary.length > 1;
  const caveat =
    offersAll && ordinary.length < found.length
      ? " “Tick all” leaves out canaries, withheld entries and those that share a name."
      : "";
  return (
    <Section
      title="Entries that it asks for"
      intro={`Anyone can ask for any entry. Tick only those that this machine should have.${caveat}`}
      actions={offersAll && <Button onClick={tickAll}>Tick all</Button>}
    >
      <ul class="rows in-full">
        {found.map((entry) => (
          <Row
            key={entry.id}
            title={replaceControlChars(entry.name)}
            badges={entry.canary && <Badge tone="bad">Canary</Badge>}
            detail={
              <>
                <EntryFacts entry={entry} />
                <p>{wantedInWords(entry, nameOf)}</p>
              </>
            }
          >
            <Check
              label="Share"
              value={value.includes(entry.id)}
              onChange={(on) => onChange(toggled(value, entry.id, on))}
            />
          </Row>
        ))}
        {missing.map(({ asked }) => (
          <Row
            key={`missing ${asked}`}
            title={typeof asked === "number" ? `Entry ${asked}` : replaceControlChars(asked)}
            detail="There is no such entry among those that you reach."
          />
        ))}
      </ul>
    </Section>
  );
}

function Updates({ updates, nameOf }: { updates: ShownUpdate[]; nameOf: ScopeNamer }): VNode {
  return (
    <Section
      title="New values"
      intro="Everyone who reaches these entries will get the values that this machine has sent."
    >
      <ul class="rows in-full">
        {updates.map((update) => (
          <Row
            key={update.id}
            title={replaceControlChars(update.name)}
            detail={updateInSentences(update, nameOf).map((sentence) => <p key={sentence}>{sentence}</p>)}
          />
        ))}
      </ul>
    </Section>
  );
}

function EntryFacts({ entry }: { entry: Pairing["entries"][number] }): VNode {
  return (
    <>
      <p>{fieldsInWords(entry)}</p>
      {entry.broker && <p>{brokerInWords(entry.broker)}</p>}
    </>
  );
}
