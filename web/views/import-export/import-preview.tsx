// The preview of an import: every entry of the file, with a box to untick, and what will become of it.
import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { Comparison } from "../../../src/importers/compare.ts";
import type { ImportedEntry, Parsed } from "../../../src/importers/item.ts";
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

export type Preview = Parsed & Comparison;

export function ImportForm({ preview, cancel }: { preview: Preview; cancel(): void }): VNode {
  const { format, entries, warnings, same, changed } = preview;
  const { draft, bind } = useDraft({ scopes: "", skip: true, update: true });
  // A tick belongs to a row's position, because changing a column makes every entry anew.
  const [untickedRows, setUntickedRows] = useState<ReadonlySet<number>>(new Set());
  const unticked = new Set(entries.filter((_, row) => untickedRows.has(row)));
  const [done, setDone] = useState<ReadonlySet<ImportedEntry>>(new Set());

  const isSkipped = (entry: ImportedEntry): boolean => draft.skip && same.has(entry);
  const chosen = entries.filter((entry) => !isSkipped(entry) && !unticked.has(entry));
  const remaining = chosen.filter((entry) => !done.has(entry));
  const doneCount = chosen.length - remaining.length;
  const updates: Comparison["changed"] = draft.update ? changed : new Map();

  /** If a tap is cancelled, submitting again carries on with the entries that have not been sent. */
  async function run(): Promise<void> {
    const onSent = (sent: ImportedEntry[]): void => setDone((before) => new Set([...before, ...sent]));
    const isFinished = await sendImport(remaining, { scopes: draft.scopes, updates, onSent });
    if (!isFinished) return;

    // The file is safe to delete only if everything in it is now in the vault.
    const tookOneClient = (preview.clients?.length ?? 0) > 1;
    const isComplete = chosen.length === entries.length && warnings.length === 0 && !tookOneClient;
    const advice = isComplete ? " Now delete the file." : "";
    toast(`Imported ${countEntries(chosen.length)}.${advice}`);
    go("/entries");
  }

  function statusOf(entry: ImportedEntry): Status {
    if (done.has(entry)) return { isTicked: true, isFixed: true, badge: "Imported" };
    if (isSkipped(entry)) return { isTicked: false, isFixed: true, badge: "Already in the vault" };
    const update = updates.get(entry);
    return { isTicked: !unticked.has(entry), badge: update && `Updates ${update.fields.join(", ")}` };
  }

  function tick(some: readonly ImportedEntry[], on: boolean): void {
    const next = new Set(unticked);
    for (const entry of some) {
      if (on) next.delete(entry);
      else next.add(entry);
    }
    setUntickedRows(new Set(entries.flatMap((entry, row) => (next.has(entry) ? [row] : []))));
  }

  return (
    <Form submit={`Import ${countEntries(remaining.length)}`} onSubmit={run} onCancel={cancel}>
      <h2>{`${format}: ${countEntries(entries.length)}`}</h2>
      <Rows entries={entries} statusOf={statusOf} tick={tick} />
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
          hint="Same name and readable values. Use-only and hardware-only values cannot be compared."
          {...bind("skip")}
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
  statusOf(entry: ImportedEntry): Status;
  tick(entries: readonly ImportedEntry[], on: boolean): void;
}

/** A file may have 200,000 entries, so more rows are drawn only as the list is scrolled to its end. */
function Rows({ entries, statusOf, tick }: RowsProps): VNode {
  const [filter, setFilter] = useState("");
  const [shownCount, setShownCount] = useState(ROWS_AT_A_TIME);
  const matching = useMemo(
    () => entries.filter(({ name }) => name.toLowerCase().includes(filter.trim().toLowerCase())),
    [entries, filter],
  );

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
                label={replaceControlChars(entry.name)}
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

function fieldsOf({ fields }: ImportedEntry): string {
  return fields.map(({ name, kind }) => (kind === "plain" ? name : `${name} (${KIND_NAMES[kind]})`)).join(" · ");
}
