// The preview of an import: every entry of the file, with a box to untick, and what will become of it.
import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { sharedAmong } from "../../../src/client/namesakes.ts";
import type { Comparison } from "../../../src/importers/compare.ts";
import { hostOf, type ImportedEntry, type Parsed, placeInFile } from "../../../src/importers/item.ts";
import { notStored, reasonToKeep } from "../../../src/importers/remainder.ts";
import { go } from "../../state/router.ts";
import { KIND_NAMES } from "../../text/field-kinds.ts";
import { count, countEntries, replaceControlChars } from "../../text/format.ts";
import { Button, Check, Form, useDraft } from "../../ui/controls.tsx";
import { Badge, SearchBox } from "../../ui/layout.tsx";
import { toast } from "../../ui/toast.tsx";
import { ScopePicker } from "../agents/scope-picker.tsx";
import { sendImport } from "./import-send.ts";

const ROWS_AT_A_TIME = 200;
const WARNINGS_SHOWN_OPEN = 8;
const TELLING_FIELD = /^(username|url|folder|card ?holder ?(name)?)$/i;
const MARK_CHARS = 60;

export type Preview = Parsed & Comparison;

export function ImportForm({ preview, cancel }: { preview: Preview; cancel(): void }): VNode {
  const { format, entries, warnings, same, alike, changed, takenNames } = preview;
  const { draft, bind } = useDraft({ scopes: "", skip: true, skipAlike: true, update: true });
  // A tick belongs to a place in the file, because changing a column makes every entry anew, and may add or drop some.
  const places = useMemo(() => new Map(entries.map((entry, i) => [entry, placeInFile(entry, i)])), [entries]);
  const placeOf = (entry: ImportedEntry): string => places.get(entry) ?? "";
  const [untickedPlaces, setUntickedPlaces] = useState<ReadonlySet<string>>(new Set());
  const unticked = new Set(entries.filter((entry) => untickedPlaces.has(placeOf(entry))));
  const [done, setDone] = useState<ReadonlySet<ImportedEntry>>(new Set());

  const taken: Comparison = {
    same: draft.skip ? same : new Map(),
    alike: draft.skipAlike ? alike : new Map(),
    changed: draft.update ? changed : new Map(),
    takenNames,
  };
  const isSkipped = (entry: ImportedEntry): boolean => taken.same.has(entry) || taken.alike.has(entry);
  const chosen = entries.filter((entry) => !isSkipped(entry) && !unticked.has(entry));
  const remaining = chosen.filter((entry) => !done.has(entry));
  const doneCount = chosen.length - remaining.length;
  const missing = notStored(preview, taken, unticked);
  const keepAdvice = reasonToKeep(missing, warnings);

  /** If a tap is cancelled, submitting again carries on with the entries that have not been sent. */
  async function run(): Promise<void> {
    const onSent = (sent: ImportedEntry[]): void => setDone((before) => new Set([...before, ...sent]));
    const isFinished = await sendImport(remaining, { scopes: draft.scopes, updates: taken.changed, onSent });
    if (!isFinished) return;

    const advice = missing.length > 0 ? "Keep the file: not all of it was stored." : keepAdvice;
    toast(`Imported ${countEntries(chosen.length)}. ${advice ?? "Now delete the file."}`);
    go("/entries");
  }

  function statusOf(entry: ImportedEntry): Status {
    if (done.has(entry)) return { isTicked: true, isFixed: true, badge: "Imported" };
    if (taken.same.has(entry)) return { isTicked: false, isFixed: true, badge: "Already in the vault" };
    const uncompared = taken.alike.get(entry)?.uncompared;
    if (uncompared) return { isTicked: false, isFixed: true, badge: `Cannot compare ${uncompared.join(", ")}` };

    const isTicked = !unticked.has(entry);
    const update = taken.changed.get(entry);
    if (update) return { isTicked, badge: `Updates ${update.fields.join(", ")} of entry ${update.stored.id}` };
    return { isTicked, badge: takenNames.has(entry.name) ? "Added beside its namesake" : undefined };
  }

  function tick(some: readonly ImportedEntry[], on: boolean): void {
    const next = new Set(untickedPlaces);
    for (const entry of some) {
      if (on) next.delete(placeOf(entry));
      else next.add(placeOf(entry));
    }
    setUntickedPlaces(next);
  }

  return (
    <Form submit={`Import ${countEntries(remaining.length)}`} onSubmit={run} onCancel={cancel}>
      <h2>{`${format}: ${countEntries(entries.length)}`}</h2>
      <Rows entries={entries} takenNames={takenNames} placeOf={placeOf} statusOf={statusOf} tick={tick} />
      {warnings.length > 0 && (
        <details class="notice warn" open={warnings.length <= WARNINGS_SHOWN_OPEN}>
          <summary>{count(warnings.length, "warning")}</summary>
          {warnings.map((warning, i) => (
            <p key={i}>{replaceControlChars(warning)}</p>
          ))}
        </details>
      )}
      {same.size > 0 && (
        <Check
          label={`Skip ${countEntries(same.size)} that the vault already has`}
          hint="Same name and values."
          {...bind("skip")}
        />
      )}
      {alike.size > 0 && (
        <Check
          label={`Skip ${countEntries(alike.size)} that the vault seems to have`}
          hint="Same name and readable values. A card number, seed or key cannot be compared, so untick this if one may differ."
          {...bind("skipAlike")}
        />
      )}
      {changed.size > 0 && (
        <Check
          label={`Update ${countEntries(changed.size)} that the vault has with other values`}
          hint="Each takes a tap, and keeps its scopes and history. Otherwise a second entry of that name is added."
          {...bind("update")}
        />
      )}
      <ScopePicker legend="Who reaches them" hint="With none ticked, only all-access tokens do." {...bind("scopes")} />
      {missing.length > 0 && <p class="notice warn">{replaceControlChars(keepAdvice ?? "")}</p>}
      {doneCount > 0 && (
        <div class="notice" role="status">
          <p>{`Stored so far: ${countEntries(doneCount)}, with ${countEntries(remaining.length)} to go.`}</p>
          <progress aria-label="Imported so far" value={doneCount} max={chosen.length} />
        </div>
      )}
    </Form>
  );
}

interface Status {
  isTicked: boolean;
  /** The box cannot be changed. */
  isFixed?: boolean;
  badge?: string;
}

interface RowsProps {
  entries: ImportedEntry[];
  takenNames: ReadonlySet<string>;
  placeOf(entry: ImportedEntry): string;
  statusOf(entry: ImportedEntry): Status;
  tick(entries: readonly ImportedEntry[], on: boolean): void;
}

/** A file may have 200,000 entries, so more rows are drawn only as the list is scrolled to its end. */
function Rows({ entries, takenNames, placeOf, statusOf, tick }: RowsProps): VNode {
  const [filter, setFilter] = useState("");
  const [shownCount, setShownCount] = useState(ROWS_AT_A_TIME);
  const matching = useMemo(
    () => entries.filter(({ name }) => name.toLowerCase().includes(filter.trim().toLowerCase())),
    [entries, filter],
  );
  const isShared = useMemo(() => sharedAmong(entries.map(({ name }) => name)), [entries]);

  function labelOf(entry: ImportedEntry): string {
    const hasNamesake = isShared(entry.name) || takenNames.has(entry.name);
    return hasNamesake ? [entry.name, ...marksOf(entry), placeOf(entry)].join(" · ") : entry.name;
  }

  function showMoreAtEnd({ scrollTop, clientHeight, scrollHeight }: HTMLElement): void {
    const isNearEnd = scrollTop + 2 * clientHeight >= scrollHeight;
    if (isNearEnd && shownCount < matching.length) setShownCount(shownCount + ROWS_AT_A_TIME);
  }

  return (
    <>
      {entries.length > 1 && (
        <div class="import-tools">
          <SearchBox label="Filter by name" value={filter} onChange={setFilter} />
          <Button onClick={() => tick(matching, true)}>{filter ? "Tick these" : "Tick all"}</Button>
          <Button onClick={() => tick(matching, false)}>{filter ? "Untick these" : "Untick all"}</Button>
        </div>
      )}
      <ul class="rows import-rows" onScroll={(event) => showMoreAtEnd(event.currentTarget)}>
        {matching.slice(0, shownCount).map((entry, i) => {
          const { isTicked, isFixed, badge } = statusOf(entry);
          return (
            <li key={i}>
              <Check
                label={replaceControlChars(labelOf(entry))}
                hint={fieldsOf(entry)}
                value={isTicked}
                disabled={isFixed}
                onChange={(on) => tick([entry], on)}
              />
              {badge && <Badge>{badge}</Badge>}
            </li>
          );
        })}
      </ul>
    </>
  );
}

/** The readable values that tell an entry from its namesakes. Of a URL, only the host is shown, which holds no secret. */
function marksOf({ fields }: ImportedEntry): string[] {
  const marks = fields.filter(({ name, kind }) => kind === "plain" && TELLING_FIELD.test(name));
  const texts = marks.map(({ name, value }) => (name === "url" ? (hostOf(value.trim()) ?? "") : value));
  return texts.filter(Boolean).map((text) => text.slice(0, MARK_CHARS));
}

function fieldsOf({ fields }: ImportedEntry): string {
  return fields.map(({ name, kind }) => (kind === "plain" ? name : `${name} (${KIND_NAMES[kind]})`)).join(" · ");
}
