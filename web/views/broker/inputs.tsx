// The inputs that the parts of the broker's editor have in common.

import type { VNode } from "preact";
import { METHODS, type Method } from "../../../src/protocol/broker/settings.ts";
import type { Broker } from "../../../src/protocol/wire/entries.ts";
import { quote } from "../../text/format.ts";
import { Check, type Options, toggled } from "../../ui/controls.tsx";
import type { FieldDraft } from "../entries/draft.ts";
import { ReadableWarning } from "./detail.tsx";

export function MethodPicker(props: { legend: string; value: Method[]; onChange(methods: Method[]): void }): VNode {
  const { legend, value, onChange } = props;
  return (
    <fieldset>
      <legend>{legend}</legend>
      <div class="chips">
        {METHODS.map((method) => (
          <Check
            key={method}
            label={method}
            value={value.includes(method)}
            onChange={(on) => onChange(toggled(value, method, on))}
          />
        ))}
      </div>
    </fieldset>
  );
}

/** Says whether agents can read the field that holds the secret. */
export function KindNote({ broker, usable }: Omit<SecretProps, "onChange">): VNode | null {
  const kind = usable.find(({ name }) => name === broker.field)?.kind;
  if (!kind) return null;
  if (kind === "plain") return <ReadableWarning />;
  return <small>{quote(broker.field)} is use-only, so agents cannot read it. You can change that under Fields.</small>;
}

/** Empty items are kept until the entry is saved, so that a space stays in the box once it is typed. */
export function typedList(text: string): string[] | undefined {
  return text.trim() === "" ? undefined : text.split(" ");
}

/** A chosen field may be empty, or have been renamed or removed since. */
export function fieldOptions(usable: FieldDraft[], chosen: string | undefined): Options<string> {
  const options = usable.map(({ name }) => [name, name] as const);
  const isListed = chosen === undefined || usable.some(({ name }) => name === chosen);
  return isListed ? options : [[chosen, "Choose a field"], ...options];
}

export interface SettingsProps {
  broker: Broker;
  onChange(broker: Broker): void;
}

export type SecretProps = SettingsProps & { usable: FieldDraft[] };
