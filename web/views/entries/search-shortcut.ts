// `/` and Ctrl-K lead to the search box of the list of entries, from any page.
import { useEffect, useLayoutEffect } from "preact/hooks";
import { useCell } from "../../state/cell.ts";
import { sessionCell } from "../../state/session.ts";

/** True from the key press until the search box has taken the focus. */
const wantsSearch = sessionCell(false);

export function useSearchShortcut(): void {
  useEffect(() => {
    addEventListener("keydown", handleKey);
    return () => removeEventListener("keydown", handleKey);
  }, []);
}

/** The list calls this, to put the focus in its search box after the shortcut. */
export function useSearchFocus(): void {
  const isWanted = useCell(wantsSearch);
  useLayoutEffect(() => {
    if (!isWanted) return;
    const box = document.querySelector<HTMLInputElement>("main input[type=search]");
    box?.focus({ preventScroll: true });
    box?.select();
    wantsSearch.set(false);
  }, [isWanted]);
}

function handleKey(event: KeyboardEvent): void {
  const isTyping = document.activeElement?.matches("input:not([type=checkbox]), textarea, select");
  const isShortcut = event.ctrlKey || event.metaKey ? event.key === "k" : event.key === "/" && !isTyping;
  if (!isShortcut || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  wantsSearch.set(true);
  // Unlike `go`, this still asks about unsaved work.
  if (!document.querySelector(".entry-list")) location.hash = "/entries";
}
