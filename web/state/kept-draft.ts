// Keeps an unsaved form in memory when the session ends under it, and gives it back once the same admin has signed in again.
// Signing out on purpose forgets it, and so does a reload.
import { useEffect, useRef, useState } from "preact/hooks";
import { Cell } from "./cell.ts";
import { path } from "./router.ts";
import { session, signedIn, signOutReason } from "./session.ts";

export const keptDraft = new Cell<{ adminId: number; path: string; value: unknown } | undefined>(undefined);

session.watch((now) => {
  if (now && now.me.id !== keptDraft.value?.adminId) keptDraft.set(undefined);
});

/** Returns the draft that was kept for this view, if there is one. It is then no longer kept. */
export function useRestoredDraft<Value>(): Value | undefined {
  const [restored] = useState(() => (keptDraft.value?.path === path.value ? keptDraft.value.value : undefined));
  useEffect(() => keptDraft.set(undefined), []);
  return restored as Value | undefined;
}

/** `current` returns what to keep if the session ends now, or undefined if nothing is unsaved. */
export function useKeptDraft(current: () => unknown): void {
  const latest = useRef(current);
  latest.current = current;
  useEffect(() => {
    const adminId = signedIn().me.id;
    return session.watch((now) => {
      const value = now || !signOutReason.value ? undefined : latest.current();
      if (value !== undefined) keptDraft.set({ adminId, path: path.value, value });
    });
  }, []);
}
