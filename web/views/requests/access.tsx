// The form that answers an agent's request for access. Approving it gives the agent a lease.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { BROKER_PRESETS, presetNamed } from "../../../src/protocol/broker/presets.ts";
import { isLogin } from "../../../src/protocol/broker/settings.ts";
import { idOrName } from "../../../src/protocol/references.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { KIND_NAMES } from "../../text/field-kinds.ts";
import { duration, quote, replaceControlChars } from "../../text/format.ts";
import { loginInBrief } from "../../text/logins.ts";
import { Button, Check, Form, type Options, Select, TextInput, toggled } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { useDialogDraft } from "../../ui/dialog-draft.ts";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { StrayWhiteSpace } from "../../ui/stray-white-space.tsx";
import { FindEntry } from "./find-entry.tsx";

/** The shorter leases that can be offered, in seconds: from five minutes to a week. */
const LEASE_LENGTHS = [300, 900, 3600, 7200, 28_800, 86_400, 604_800];

/** A request names an entry by id or by name, and a name may match no entry or several. */
async function findMatches(wanted: string | number): Promise<EntryMeta[]> {
  const which = idOrName(String(wanted));
  if (typeof which === "string") return api().listEntries({ name: which });
  const entry = await api()
    .describeEntry(which)
    .catch(() => undefined);
  return entry ? [entry] : [];
}

/** An entry starts ticked only if it is the one match for what was asked, and is not a canary. */
function idsTickedByDefault(matches: EntryMeta[][]): number[] {
  const unambiguous = matches.filter((found) => found.length === 1).flat();
  return unambiguous.filter((entry) => !entry.canary).map((entry) => entry.id);
}

function hintFor(entry: EntryMeta): string {
  const fields = entry.field_names.map((name, i) => `${name} (${KIND_NAMES[entry.field_kinds[i] ?? "plain"]})`);
  const canary = entry.canary ? ", a canary" : "";
  const summary = `Entry ${entry.id}${canary}: ${fields.join(", ")}`;
  if (!entry.broker) return summary;
  return `${summary}. ${isLogin(entry.broker) ? loginInBrief(entry.broker) : `Calls ${entry.broker.base_url}`}`;
}

function lengthOptions(askedSeconds: number): Options<string> {
  const shorter = LEASE_LENGTHS.filter((seconds) => seconds < askedSeconds);
  return [
    ...shorter.map((seconds) => [String(seconds), duration(seconds)] as const),
    [String(askedSeconds), `${duration(askedSeconds)}, as asked`],
  ];
}

export function AccessApproval({ request, deny }: { request: VaultRequest; deny(): void }): VNode {
  const { id, reason = "", ttl_seconds: askedSeconds = 0 } = request;
  const wanted = [...new Set(request.entries)];
  const loading = useLoad(() => Promise.all(wanted.map(findMatches)));
  // The ids whose box the user has changed from its default. An entry that is typed in later still gets its default.
  const [flipped, setFlipped] = useState<number[]>([]);
  // The entries that the user has found and ticked, beyond those that were asked for.
  const [picked, setPicked] = useState<EntryMeta[]>([]);
  const [length, setLength] = useState(String(askedSeconds));

  return (
    <Loaded from={loading}>
      {(matches) => {
        const entriesById = new Map([...matches.flat(), ...picked].map((entry) => [entry.id, entry]));
        const missing = wanted.filter((_, i) => matches[i]?.length === 0);
        const defaults = idsTickedByDefault(matches);
        const isTicked = (entryId: number): boolean => defaults.includes(entryId) !== flipped.includes(entryId);

        function flip(entry: EntryMeta): void {
          if (!entriesById.has(entry.id)) setPicked([...picked, entry]);
          setFlipped(toggled(flipped, entry.id, !flipped.includes(entry.id)));
        }

        const checkFor = (entry: EntryMeta): VNode => (
          <Check
            key={entry.id}
            label={replaceControlChars(entry.name)}
            hint={hintFor(entry)}
            value={isTicked(entry.id)}
            onChange={() => flip(entry)}
          />
        );

        async function approve(): Promise<void> {
          const entry_ids = [...entriesById.keys()].filter(isTicked);
          if (entry_ids.length === 0) throw new Error("Tick an entry, or deny the request.");
          await tap(changes.approveAccess(id, { entry_ids, ttl_seconds: Number(length) }));
        }

        return (
          <Form submit="Grant access" onSubmit={approve} cancel="Deny" onCancel={deny}>
            <figure class="labelled">
              <figcaption>The agent's own words, which nobody has checked</figcaption>
              <blockquote>{reason.split("\n").map(replaceControlChars).join("\n")}</blockquote>
            </figure>
            <fieldset>
              <legend>Entries</legend>
              {[...entriesById.values()].map(checkFor)}
              {missing.map((name) => (
                <MissingEntry key={name} name={String(name)} />
              ))}
              <FindEntry initial={String(missing[0] ?? "")} listed={[...entriesById.keys()]}>
                {checkFor}
              </FindEntry>
            </fieldset>
            <Select label="For how long" options={lengthOptions(askedSeconds)} value={length} onChange={setLength} />
          </Form>
        );
      }}
    </Loaded>
  );
}

/** An entry that was asked for by name can be created on the spot. One that was asked for by id cannot. */
function MissingEntry({ name }: { name: string }): VNode {
  const isName = typeof idOrName(name) === "string";
  return (
    <div class="notice missing">
      <span>There is no entry {quote(name)}.</span>
      {isName && <Button onClick={() => addSecret(name)}>Type it in</Button>}
    </div>
  );
}

/** A preset that takes its user name from a second field needs the entry editor. */
const ONE_FIELD_PRESETS = Object.entries(BROKER_PRESETS).filter(([, { settings }]) => !settings.username_field);

function addSecret(name: string): Promise<void> {
  return openDialog((close) => <AddSecret name={name} close={close} />);
}

function AddSecret({ name, close }: { name: string; close: Close<void> }): VNode {
  const { draft, bind } = useDialogDraft({ field: "api_key", value: "", preset: "", baseUrl: "" }, () =>
    addSecret(name),
  );
  const settings = presetNamed(draft.preset)?.settings;
  async function save(): Promise<void> {
    const { field, value, preset, baseUrl } = draft;
    const broker = settings && { base_url: baseUrl, ...settings, preset, field };
    const fields = { [field]: broker ? { use_only: true as const, value } : value };
    const created = await tap(changes.createEntry({ name, fields, broker }));
    if (created) close();
  }
  return (
    <Dialog title={`Add ${quote(name)}`} onCancel={close}>
      <Form submit="Create entry" onSubmit={save} onCancel={() => close()}>
        <TextInput label="Field" required {...bind("field")} />
        <TextInput label="Value" type="password" required {...bind("value")} />
        <StrayWhiteSpace {...bind("value")} />
        <Select
          label="The agent may"
          options={[
            ["", "Read it"],
            ...ONE_FIELD_PRESETS.map(([preset, { label }]) => [preset, `Only call ${label} with it`] as const),
          ]}
          {...bind("preset")}
        />
        {settings && !settings.base_url && <TextInput label="Base URL" type="url" required {...bind("baseUrl")} />}
      </Form>
    </Dialog>
  );
}
