import type { VNode } from "preact";
import { Cell, useCell } from "../state/cell.ts";

const SHOWN_MS = { good: 3000, bad: 10_000 };

const current = new Cell<{ text: string; tone: keyof typeof SHOWN_MS } | undefined>(undefined);

export function toast(text: string, tone: keyof typeof SHOWN_MS = "good"): void {
  const message = { text, tone };
  current.set(message);
  setTimeout(() => {
    // A later toast may have replaced this one, and it has a timer of its own.
    if (current.value === message) current.set(undefined);
  }, SHOWN_MS[tone]);
}

export function Toasts(): VNode {
  const shown = useCell(current);
  return (
    <div class="toasts" role="status">
      {shown && <p class={`toast ${shown.tone}`}>{shown.text}</p>}
    </div>
  );
}
