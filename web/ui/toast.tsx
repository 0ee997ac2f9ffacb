import type { VNode } from "preact";
import { Cell, useCell } from "../state/cell.ts";

const SHOWN_MS = { good: 3000, bad: 10_000 };

const current = new Cell<{ text: string; tone: keyof typeof SHOWN_MS } | undefined>(undefined);

export function toast(text: string, tone: keyof typeof SHOWN_MS = "good"): void {
  const mine = { text, tone };
  current.set(mine);
  setTimeout(() => current.value === mine && current.set(undefined), SHOWN_MS[tone]);
}

export function Toasts(): VNode {
  const shown = useCell(current);
  return (
    <div class="toasts" role="status">
      {shown && <p class={`toast ${shown.tone}`}>{shown.text}</p>}
    </div>
  );
}
