import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Entry, FieldKind } from "../../../src/protocol/wire/entries.ts";
import { newPassword } from "../../crypto/password.ts";
import { Button } from "../../ui/controls.tsx";
import { StrayWhiteSpace } from "../../ui/stray-white-space.tsx";
import { type FieldDraft, isUnmarkedSeed, newField, withKnownValue } from "./draft.ts";
import { revealValue, valueIn } from "./values.tsx";

type Edit<Value> = (edit: (before: Value) => Value) => void;

const KINDS: [FieldKind, string][] = [
  ["plain", "Readable"],
  ["use_only", "Use-only"],
  ["l3", "Hardware-only"],
];

/** A new field of one of these names is not masked while it is typed. */
const NOT_SECRET = ["username", "url", "host", "port", "database"];

interface FieldsEditorProps {
  entry: Entry | undefined;
  fields: FieldDraft[];
  update: Edit<FieldDraft[]>;
}

export function FieldsEditor({ entry, fields, update }: FieldsEditorProps): VNode {
  return (
    <fieldset>
      <legend>Fields</legend>
      <small>
        Agents can read a <b>readable</b> field. The vault uses a <b>use-only</b> one for them, as with a field named{" "}
        <code>totp</code>. Only your browser opens a <b>hardware-only</b> one. Shift+Enter starts a new line in a value.
      </small>
      {fields.map((field, i) => (
        <FieldEditor
          key={field.key}
          entry={entry}
          field={field}
          label={`field ${i + 1}`}
          update={(edit) => update((all) => all.map((one) => (one.key === field.key ? edit(one) : one)))}
          remove={() => update((all) => all.filter(({ key }) => key !== field.key))}
        />
      ))}
      <div class="actions">
        <Button icon="plus" onClick={() => update((all) => [...all, newField()])}>
          Add field
        </Button>
      </div>
    </fieldset>
  );
}

interface FieldEditorProps {
  entry: Entry | undefined;
  field: FieldDraft;
  label: string;
  update: Edit<FieldDraft>;
  remove(): void;
}

function FieldEditor({ entry, field, label, update, remove }: FieldEditorProps): VNode {
  const [shown, setShown] = useState(!field.stored && NOT_SECRET.includes(field.name));
  const set = (change: Partial<FieldDraft>): void => update((before) => ({ ...before, ...change }));
  const isStoredValueUnknown = field.stored && field.stored.value === undefined;
  // A field named totp is shown as use-only, but its kind is left alone: the user may be on the way to "totp_backup".
  const isTotp = field.name === "totp" && field.kind !== "l3";
  const seemsSeed = isUnmarkedSeed(field);

  function placeholder(): string {
    if (isStoredValueUnknown) return "unchanged";
    return isTotp ? "base32 or otpauth://" : "value";
  }

  function setValue(typed: string): void {
    // Emptying the box of a value that was never shown means "leave it unchanged".
    set({ value: isStoredValueUnknown && typed === "" ? undefined : typed });
  }

  async function toggle(): Promise<void> {
    if (!shown && entry && field.stored && field.value === undefined) {
      const { name, kind } = field.stored;
      const value = kind === "l3" ? await valueIn(entry, name) : await revealValue(entry.id, name);
      if (value === undefined) return;
      update((before) => withKnownValue(before, value));
    }
    setShown(!shown);
  }

  return (
    <div class="field-editor">
      <input
        aria-label={`Name of ${label}`}
        placeholder="name"
        value={field.name}
        spellcheck={false}
        autocapitalize="off"
        onInput={(event) => set({ name: event.currentTarget.value })}
      />
      <textarea
        aria-label={`Value of ${label}`}
        class={shown || !field.value ? "mono" : "mono masked"}
        rows={1}
        placeholder={placeholder()}
        value={field.value ?? ""}
        spellcheck={false}
        autocapitalize="off"
        onInput={(event) => setValue(event.currentTarget.value)}
        onKeyDown={submitOnEnter}
      />
      <select
        aria-label={`Kind of ${label}`}
        value={isTotp || seemsSeed ? "use_only" : field.kind}
        disabled={isTotp}
        onChange={(event) => set({ kind: event.currentTarget.value as FieldKind, isKindChosen: true })}
      >
        {KINDS.map(([kind, text]) => (
          <option key={kind} value={kind}>
            {text}
          </option>
        ))}
      </select>
      <div class="row-end">
        <Button
          tone="quiet"
          icon={shown ? "hide" : "show"}
          label={`${shown ? "Hide" : "Show"} ${label}`}
          onClick={toggle}
        />
        <Button
          tone="quiet"
          icon="generate"
          label={`Generate a password for ${label}`}
          disabled={isTotp}
          onClick={() => set({ value: newPassword() })}
        />
        <Button tone="quiet" icon="close" label={`Remove ${label}`} onClick={remove} />
      </div>
      <StrayWhiteSpace value={field.value ?? ""} onChange={(value) => set({ value })} />
      {seemsSeed && (
        <small class="field-note" role="status">
          This looks like the seed of a one-time password, so it is use-only. Name the field <code>totp</code> to get
          codes.
        </small>
      )}
    </div>
  );
}

/** The box is a text area so that a key of many lines can be pasted. It looks like a password box, and Enter acts as in one. */
function submitOnEnter(event: KeyboardEvent): void {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  (event.currentTarget as HTMLTextAreaElement).form?.requestSubmit();
}
