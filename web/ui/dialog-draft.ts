import { useKeptDraft, useRestoredDraft } from "../state/kept-draft.ts";
import { useDraft } from "./controls.tsx";

/**
 * Like `useDraft`, for a form in a dialog. If the session ends with something typed, `reopen` is called after the next
 * sign-in. It must open this dialog before it waits for anything, and the form then starts with what was typed.
 */
export function useDialogDraft<Draft extends object>(initial: Draft, reopen: () => unknown) {
  const form = useDraft(useRestoredDraft<Draft>("dialog") ?? initial);
  const isEdited = JSON.stringify(form.draft) !== JSON.stringify(initial);
  useKeptDraft(() => (isEdited ? form.draft : undefined), reopen);
  return form;
}
