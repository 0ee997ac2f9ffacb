// Keeps an unsaved form in memory when the session ends under it, and gives it back once the same admin has signed in again.
// Signing out on purpose forgets it, and so does a reload.
import { useEffect, useRef, useState } from "preact/hooks";
import { Cell } from "./cell.ts";
import { onboardingLink, path } from "./router.ts";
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
  if (!kept) return;
  if (!now) {
    const signedOutOnPurpose = !signOutReason.value;
    if (signedOutOnPurpose) keptDraft.set(undefined);
    return;
  }
  // After a recovery or an invite, a dialog would cover what is shown only once, such as the new recovery code.
  const wouldCover = kept.reopen !== undefined && onboardingLink.value !== undefined;
  if (now.me.id !== kept.adminId || wouldCover) keptDraft.set(undefined);
  else kept.reopen?.();
});

/** Returns the draft that was kept for this form, if there is one. It is then no longer kept. */
export function useRestoredDraft<Value>(place: "page" | "dialog"): Value | undefined {
  const [restored] = useState(() => {
    const kept = keptDraft.value;
    const isOurs = kept?.reopen ? place === "dialog" : place === "page" && kept?.path === path.value;
    if (!isOurs) return undefined;
    keptDraft.set(undefined);
    return kept?.value;
  });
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
