// Shares, unshares, trashes or restores the selected entries.
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { type Change, changes } from "../../../src/client/changes.ts";
import { LIMITS } from "../../../src/protocol/limits.ts";
import { joinScopes, splitScopes } from "../../../src/protocol/scopes.ts";
import type { ChangedEntries, EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { countEntries } from "../../text/format.ts";
import { scopeLabeller, scopesOfEntry } from "../../text/scopes.ts";
import { Check, toggled } from "../../ui/controls.tsx";
import { type Close, FormDialog, openDialog } from "../../ui/dialog.tsx";
import { toast } from "../../ui/toast.tsx";
import { ScopePicker } from "../agents/scope-picker.tsx";
import type { Matches } from "./matches.ts";
import { type Selection, withSelected } from "./rows.tsx";

/** Takes one tap for as many entries as a change can hold. Returns whether every tap was given. */
async function tapForAll(
  entries: readonly EntryMeta[],
  changeOf: (ids: number[]) => Change<ChangedEntries>,
  verb: string,
): Promise<boolean> {
  const ids = entries.map(({ id }) => id);
  const taps = Math.ceil(ids.length / LIMITS.entriesAtOnce);
  let changed = 0;
  for (let done = 0; done < taps; done++) {
    const part = ids.slice(done * LIMITS.entriesAtOnce, (done + 1) * LIMITS.entriesAtOnce);
    const warning =
      taps > 1 ? `This is tap ${done + 1} of ${taps}, for ${countEntries(ids.length)} in all.` : undefined;
    const outcome = await tap(changeOf(part), { warning });
    if (!outcome) {
      if (done > 0) toast(`${verb} ${countEntries(changed)}, and left the rest as they were.`, "bad");
      return false;
    }
    changed += outcome.result.changed.length;
  }
  toast(`${verb} ${countEntries(changed)}.`);
  return true;
}

export function share(entries: readonly EntryMeta[], add: string): Promise<boolean> {
  return tapForAll(entries, (entry_ids) => changes.shareEntries({ entry_ids, add }), "Shared");
}

export function unshare(entries: readonly EntryMeta[], remove: string): Promise<boolean> {
  return tapForAll(entries, (entry_ids) => changes.shareEntries({ entry_ids, remove }), "Stopped sharing");
}

export function trash(entries: readonly EntryMeta[]): Promise<boolean> {
  return tapForAll(entries, changes.trashEntries, "Trashed");
}

export function restore(entries: readonly EntryMeta[]): Promise<boolean> {
  return tapForAll(entries, changes.restoreEntries, "Restored");
}

export function askToShare(entries: readonly EntryMeta[]): Promise<boolean | undefined> {
  return openDialog<boolean>((close) => (
    <ScopesDialog verb="Share" entries={entries} apply={share} close={close}>
      {(scopes, setScopes) => (
        <ScopePicker legend="With" hint="Whoever reaches them now still will." value={scopes} onChange={setScopes} />
      )}
    </ScopesDialog>
  ));
}

export async function askToUnshare(entries: readonly EntryMeta[]): Promise<boolean | undefined> {
  const labels = new Map(entries.flatMap(scopesOfEntry).map(({ scope, label }) => [scope, label]));
  const uses = await api().listScopes();
  const labelOf = scopeLabeller(uses);
  for (const use of uses.filter(({ scope }) => labels.has(scope))) labels.set(use.scope, labelOf(use));
  return openDialog<boolean>((close) => (
    <ScopesDialog verb="Unshare" entries={entries} apply={unshare} close={close}>
      {(scopes, setScopes) => (
        <fieldset>
          <legend>Stop sharing with</legend>
          <small>An agent still reaches them if it has all-access, a lease, or a group that you leave on them.</small>
          <div class="chips">
            {[...labels].map(([scope, label]) => (
              <Check
                key={scope}
                label={label}
                value={splitScopes(scopes).includes(scope)}
                onChange={(on) => setScopes(joinScopes(toggled(splitScopes(scopes), scope, on)))}
              />
            ))}
          </div>
        </fieldset>
      )}
    </ScopesDialog>
  ));
}

interface ScopesDialogProps {
  verb: string;
  entries: readonly EntryMeta[];
  apply(entries: readonly EntryMeta[], scopes: string): Promise<boolean>;
  close: Close<boolean>;
  children(scopes: string, setScopes: (scopes: string) => void): ComponentChildren;
}

function ScopesDialog({ verb, entries, apply, close, children }: ScopesDialogProps): VNode {
  const [scopes, setScopes] = useState("");
  async function submit(): Promise<void> {
    if (scopes === "") throw new Error("Tick an agent or a group first.");
    if (await apply(entries, scopes)) close(true);
  }
  return (
    <FormDialog title={`${verb} ${countEntries(entries.length)}`} submit={verb} onSubmit={submit} onCancel={close}>
      {children(scopes, setScopes)}
    </FormDialog>
  );
}

interface SelectAllProps {
  matches: Matches;
  total: number;
  selection: Selection;
  onSelect(selection: Selection): void;
}

/** The count of a list, beside a box that selects all that match, whether they are drawn or not. */
export function SelectAll({
  matches: { entries, isSearching, error },
  total,
  selection,
  onSelect,
}: SelectAllProps): VNode {
  const ticked = entries.filter(({ id }) => selection.has(id)).length;
  const ofTotal = entries.length === total ? "" : `${entries.length.toLocaleString("en")} of `;
  return (
    <label class="check select-all">
      <input
        type="checkbox"
        aria-label="Select all that match"
        checked={ticked > 0 && ticked === entries.length}
        indeterminate={ticked > 0 && ticked < entries.length}
        disabled={isSearching || Boolean(error) || entries.length === 0}
        onChange={(event) => onSelect(withSelected(selection, entries, event.currentTarget.checked))}
      />
      <span role="status">{isSearching ? "Searching…" : ofTotal + countEntries(total)}</span>
    </label>
  );
}
