// The inputs that a broker's settings and its ask rules have in common.
import type { VNode } from "preact";
import { Check, toggled } from "../../ui/controls.tsx";

export const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] as const;
type Method = (typeof METHODS)[number];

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

/** Empty items are kept until the entry is saved, so that a space stays in the box once it is typed. */
export function typedList(text: string): string[] | undefined {
  return text.trim() === "" ? undefined : text.split(" ");
}
