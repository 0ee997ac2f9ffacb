import type { VNode } from "preact";
import { Button } from "./controls.tsx";

interface StrayWhiteSpaceProps {
  value: string;
  onChange(value: string): void;
}

/** Points out white space at either end of a value, which a masked box hides, and offers to remove it. */
export function StrayWhiteSpace({ value, onChange }: StrayWhiteSpaceProps): VNode | null {
  if (value === value.trim()) return null;
  const [where, char] = value.trimStart() === value ? ["ends", value.at(-1)] : ["starts", value[0]];
  return (
    <small class="field-note" role="status">
      This value {where} with {char === "\n" ? "a line break" : "white space"}, which would be stored as part of it.{" "}
      <Button tone="quiet" onClick={() => onChange(value.trim())}>
        Remove it
      </Button>
    </small>
  );
}
