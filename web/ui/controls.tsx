// Buttons, forms and inputs. `Button` and `Form` catch and show errors, so a view's handlers can simply throw.
import type { ComponentChildren, VNode } from "preact";
import { useId, useState } from "preact/hooks";
import { ApiError } from "../../src/client/errors.ts";
import { UpgradeLink } from "../tier/upgrade-link.tsx";
import { Icon, type IconName } from "./icon.tsx";
import { toast } from "./toast.tsx";

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : "Something went wrong.";
}

export function Problem({ error }: { error: unknown }): VNode | null {
  if (!error) return null;
  return (
    <p class="notice bad" role="alert">
      {messageOf(error)} {error instanceof ApiError && <UpgradeLink url={error.upgradeUrl ?? null} />}
    </p>
  );
}

interface ButtonProps {
  /** It may be async and may throw. Further clicks are ignored until it ends, and an error is shown as a toast. */
  onClick(): unknown;
  tone?: "primary" | "danger" | "quiet";
  icon?: IconName;
  /** The accessible name, for a button that has only an icon or whose text does not say enough. */
  label?: string;
  disabled?: boolean;
  /** Makes the dialog around it ask first, if something was typed there. */
  cancels?: boolean;
  children?: ComponentChildren;
}

export function Button({ onClick, tone, icon, label, disabled, cancels, children }: ButtonProps): VNode {
  const [busy, setBusy] = useState(false);
  async function run(): Promise<void> {
    if (busy) return;
    setBusy(true);
    try {
      await onClick();
    } catch (error) {
      toast(messageOf(error), "bad");
    }
    setBusy(false);
  }
  const isIconOnly = children === undefined;
  const classes = ["button", tone, isIconOnly && "square"].filter(Boolean).join(" ");
  const title = isIconOnly ? label : undefined;
  return (
    <button
      type="button"
      class={classes}
      aria-label={label}
      title={title}
      disabled={disabled}
      data-cancels={cancels}
      onClick={run}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}

export interface FormProps {
  onSubmit(): unknown;
  submit: string;
  danger?: boolean;
  onCancel?: () => void;
  cancel?: string;
  children?: ComponentChildren;
}

/** If `onSubmit` throws, the form shows the error and keeps what was typed. It cannot be cancelled while that runs. */
export function Form({ onSubmit, submit, danger, onCancel, cancel = "Cancel", children }: FormProps): VNode {
  const [{ busy, error }, setState] = useState<{ busy: boolean; error?: unknown }>({ busy: false });
  async function run(event: Event): Promise<void> {
    event.preventDefault();
    if (busy) return;
    setState({ busy: true });
    try {
      await onSubmit();
      setState({ busy: false });
    } catch (error) {
      setState({ busy: false, error });
    }
  }
  return (
    <form class="stack" onSubmit={run} autocomplete="off">
      {children}
      <Problem error={error} />
      <div class="actions">
        <button type="submit" class={danger ? "button destructive" : "button primary"} aria-busy={busy}>
          {submit}
        </button>
        {onCancel && (
          <Button onClick={onCancel} disabled={busy} cancels>
            {cancel}
          </Button>
        )}
      </div>
    </form>
  );
}

interface InputProps<Value> {
  label: string;
  hint?: string;
  value: Value;
  onChange(value: Value): void;
}

function Labelled(props: { id: string; label: string; hint?: string; children: ComponentChildren }): VNode {
  return (
    <div class="labelled">
      <label for={props.id}>{props.label}</label>
      {props.children}
      {props.hint && <small id={`${props.id}-hint`}>{props.hint}</small>}
    </div>
  );
}

interface TextProps extends InputProps<string> {
  type?: "text" | "password" | "number" | "url" | "date" | "datetime-local" | "search";
  required?: boolean;
  placeholder?: string;
  mono?: boolean;
}

export function TextInput({ label, hint, onChange, type = "text", mono, ...rest }: TextProps): VNode {
  const id = useId();
  return (
    <Labelled id={id} label={label} hint={hint}>
      <input
        {...rest}
        id={id}
        type={type as "text"}
        class={mono ? "mono" : undefined}
        aria-describedby={hint && `${id}-hint`}
        spellcheck={false}
        autocapitalize="off"
        onInput={(event) => onChange(event.currentTarget.value)}
      />
    </Labelled>
  );
}

export function TextArea({ label, hint, value, onChange }: InputProps<string>): VNode {
  const id = useId();
  return (
    <Labelled id={id} label={label} hint={hint}>
      <textarea
        id={id}
        class="mono"
        value={value}
        aria-describedby={hint && `${id}-hint`}
        spellcheck={false}
        autocapitalize="off"
        onInput={(event) => onChange(event.currentTarget.value)}
      />
    </Labelled>
  );
}

export type Options<Value extends string> = readonly (readonly [value: Value, text: string])[];

export function Select<Value extends string>(props: InputProps<Value> & { options: Options<Value> }): VNode {
  const id = useId();
  return (
    <Labelled id={id} label={props.label} hint={props.hint}>
      <select id={id} value={props.value} onChange={(event) => props.onChange(event.currentTarget.value as Value)}>
        {props.options.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </Labelled>
  );
}

/** A checkbox, or a radio button if it has a `group`. */
export function Check(props: InputProps<boolean> & { group?: string; required?: boolean; disabled?: boolean }): VNode {
  return (
    <label class="check">
      <input
        type={(props.group ? "radio" : "checkbox") as "checkbox"}
        name={props.group}
        checked={props.value}
        required={props.required}
        disabled={props.disabled}
        onChange={(event) => props.onChange(event.currentTarget.checked)}
      />
      <span>
        {props.label}
        {props.hint && <small>{props.hint}</small>}
      </span>
    </label>
  );
}

/** Returns a copy of the list that has `item` if `on` is true, and lacks it otherwise. */
export function toggled<Item>(list: readonly Item[], item: Item, on: boolean): Item[] {
  const others = list.filter((other) => other !== item);
  return on ? [...others, item] : others;
}

/** Holds a form's values. `bind(key)` returns the `value` and `onChange` props for the input that edits that key. */
export function useDraft<Draft extends object>(initial: Draft) {
  const [draft, setDraft] = useState(initial);
  const bind = <Key extends keyof Draft>(key: Key) => ({
    value: draft[key],
    onChange: (value: Draft[Key]): void => setDraft((before) => ({ ...before, [key]: value })),
  });
  return { draft, setDraft, bind };
}
