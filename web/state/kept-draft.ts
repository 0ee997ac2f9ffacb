// Keeps an unsaved form in memory when the session ends under it, and gives it back once the same admin has signed in again.
// Signing out on purpose forgets it, and so does a reload.
import { useEffect, useRef, useState } from "preact/hooks";
import { Cell } from "./cell.ts";
import { path } from "./router.ts";
import { session, signedIn, signOutReason } from "./session.ts";

interface KeptDraft {
  adminId: number;
  path: string;
  value: unknown;
  /** Opens the form again, if it was in a dialog. A form that is a page comes back with its path. */
  reopen?: () => unknown;
}

export const keptDraft = new Cell<KeptDraft | undefined>(undefined);

session.watch((now) => {
  const kept = keptDraft.value;
  if (!now || !kept) return;
  const hasLeftItsDialog = kept.reopen !== undefined && kept.path !== path.value;
  if (now.me.id !== kept.adminId || hasLeftItsDialog) keptDraft.set(undefined);
  else kept.reopen?.();
});

/** Returns the draft that was kept for this view, if there is one. It is then no longer kept. */
export function useRestoredDraft<Value>(): Value | undefined {
  const [restored] = useState(() => (keptDraft.value?.path === path.value ? keptDraft.value.value : undefined));
  useEffect(() => keptDraft.set(undefined), []);
  return restored as Value | undefined;
}

/** `unsaved` returns what to keep if the session ends now, or undefined if there is nothing. */
export function useKeptDraft(unsaved: () => unknown, reopen?: () => unknown): void {
  const latest = useRef({ unsaved, reopen });
  latest.current = { unsaved, reopen };
  useEffect(() => {
    const adminId = signedIn().me.id;
    return session.watch((now) => {
      if (now || !signOutReason.value) return;
      const value = latest.current.unsaved();
      if (value !== undefined) keptDraft.set({ adminId, path: path.value, value, reopen: latest.current.reopen });
    });
  }, []);
}
