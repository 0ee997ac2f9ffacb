// The form that creates or edits an entry. draft.ts holds its logic.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Change, changes } from "../../../src/client/changes.ts";
import type { AnyEntry, Entry } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { isStale } from "../../approval/stale.ts";
import { problemWithSecret } from "../../approval/valid.ts";
import { newL3Context } from "../../crypto/l3.ts";
import { useKeptDraft, useRestoredDraft } from "../../state/kept-draft.ts";
import { go } from "../../state/router.ts";
import { api } from "../../state/session.ts";
import { Check, Form, TextInput, useDraft } from "../../ui/controls.tsx";
import { askToDiscard } from "../../ui/dialog.tsx";
import { Page } from "../../ui/layout.tsx";
import { useUnsavedWarning } from "../../ui/leave-warning.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { toast } from "../../ui/toast.tsx";
import { ScopePicker } from "../agents/scope-picker.tsx";
import { BrokerEditor } from "../broker/editor.tsx";
import { needL3Key } from "../keys/l3-key.tsx";
import { makesKey, requireNamedFields, wireBroker, withFields } from "./broker-draft.ts";
import {
  draftOf,
  EMPTY_DRAFT,
  type EntryDraft,
  fieldsDiffer,
  merge,
  needsL3Key,
  rotatedFields,
  wireFields,
  withBrokeredFieldUseOnly,
  withoutShownValues,
} from "./draft.ts";
import { FieldsEditor } from "./fields-editor.tsx";
import { newEntryDraft, TemplatePicker } from "./templates.tsx";

export function NewEntry(): VNode {
  return (
    <Page title="New entry" back={["/entries", "Entries"]}>
      <Editor />
    </Page>
  );
}

export function EditEntry({ id }: { id: number }): VNode {
  const loading = useLoad(() => api().getEntry(id), "once");
  return (
    <Page title="Edit entry" back={[`/entries/${id}`, loading.value?.name ?? "Entry"]}>
      <Loaded from={loading}>{(entry) => <Editor opened={entry} />}</Loaded>
    </Page>
  );
}

function Editor({ opened }: { opened?: Entry }): VNode {
  const restored = useRestoredDraft<{ entry: Entry | undefined; draft: EntryDraft }>("page");
  // The saved version that the edits apply to. It is unset for a new entry, and moves on after a merge.
  const [entry, setEntry] = useState(restored ? restored.entry : opened);
  const base = entry ? draftOf(entry) : EMPTY_DRAFT;
  const initial = restored?.draft ?? (entry ? base : newEntryDraft());
  const { draft: typed, setDraft, bind } = useDraft(initial);
  const draft = withBrokeredFieldUseOnly(typed, base);
  // This is set after a merge, and is empty if the merge had no conflicts.
  const [mergeNote, setMergeNote] = useState<string>();
  // The drafts as they were before each merge. They remember values that the entry has had since it was opened.
  const [superseded, setSuperseded] = useState<EntryDraft[]>([]);

  const changed = <Key extends keyof EntryDraft>(key: Key): EntryDraft[Key] | undefined =>
    JSON.stringify(draft[key]) === JSON.stringify(base[key]) ? undefined : draft[key];
  const changedSettings = {
    name: changed("name"),
    scopes: changed("scopes"),
    broker: changed("broker"),
    canary: changed("canary"),
  };
  const isDirty = fieldsDiffer(draft, base) || Object.values(changedSettings).some((value) => value !== undefined);
  useUnsavedWarning(isDirty);
  useKeptDraft(() => (isDirty ? { entry, draft: withoutShownValues(typed) } : undefined));
  const leave = (): void => go(entry ? `/entries/${entry.id}` : "/entries");

  async function cancel(): Promise<void> {
    if (!isDirty || (await askToDiscard())) leave();
  }

  async function buildChange(): Promise<Change<AnyEntry>> {
    const key = needsL3Key(draft) ? await needL3Key() : undefined;
    const context = entry?.l3_context ?? newL3Context();
    const fields = await wireFields(draft, context, key);
    requireNamedFields(draft.broker, fields);
    const broker = changedSettings.broker && wireBroker(changedSettings.broker, fields, base.broker);
    const knownValues = Object.fromEntries(draft.fields.flatMap(({ name, value }) => (value ? [[name, value]] : [])));
    const unfit = await problemWithSecret(broker ?? draft.broker, { ...fields, ...knownValues });
    if (unfit) throw new Error(unfit);
    const make_key = makesKey(draft.broker) || undefined;
    const body = { ...changedSettings, broker, make_key, l3_context: key && context } as const;
    if (!entry) return changes.createEntry({ ...body, name: draft.name, scopes: draft.scopes, fields });
    const rotated = rotatedFields(draft, [base, ...superseded]);
    return changes.updateEntry(entry.id, {
      ...body,
      fields: fieldsDiffer(draft, base) ? fields : undefined,
      rotated: rotated.length > 0 ? rotated : undefined,
      version: entry.version,
    });
  }

  async function mergeWithLatest(id: number): Promise<void> {
    const latest = await api().getEntry(id);
    const { draft: merged, conflicts } = merge(base, typed, draftOf(latest));
    setSuperseded([...superseded, base, draft]);
    setEntry(latest);
    setDraft(merged);
    if (conflicts.length === 0) setMergeNote("");
    else setMergeNote(`You both changed ${conflicts.join(" and ")}; yours is shown, and saving replaces theirs.`);
  }

  async function save(): Promise<void> {
    if (entry && !isDirty) {
      leave();
      return;
    }
    try {
      const change = await buildChange();
      const saved = await tap(change, { handles: "stale_version" });
      if (!saved) return;
      toast("Saved.");
      go(`/entries/${saved.result.id}`);
    } catch (error) {
      if (!entry || !isStale(error)) throw error;
      await mergeWithLatest(entry.id);
    }
  }

  return (
    <Form submit="Save" onSubmit={save} onCancel={cancel}>
      {restored && <p class="notice">Your unsaved changes are back.</p>}
      {!entry && !restored && <TemplatePicker broker={draft.broker} update={setDraft} />}
      <TextInput label="Name" required {...bind("name")} />
      <FieldsEditor
        entry={entry}
        fields={draft.fields}
        update={(edit) => setDraft((was) => withFields(was, edit(was.fields)))}
      />
      <ScopePicker
        legend="Who reaches it"
        hint="All-access tokens, and agents with a lease on it, always do."
        {...bind("scopes")}
      />
      <details open={Boolean(draft.broker || base.broker || base.canary)}>
        <summary>Broker and canary</summary>
        <div class="stack">
          <BrokerEditor fields={draft.fields} {...bind("broker")} />
          <Check
            label="Canary"
            hint="A decoy. Any token but an admin's that singles it out is locked. Give it a tempting name and a made-up value."
            {...bind("canary")}
          />
        </div>
      </details>
      {mergeNote !== undefined && (
        <p class="notice warn" role="alert">
          Someone else changed this entry meanwhile. Their changes are now merged with yours. {mergeNote} Check it, and
          save again.
        </p>
      )}
    </Form>
  );
}
