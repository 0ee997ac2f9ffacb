import { useEffect } from "preact/hooks";
import { confirmLeave } from "../state/router.ts";
import { FormDialog, openDialog } from "./dialog.tsx";

/** While `wanted` is true, the browser asks before it reloads or closes the tab. */
export function useLeaveWarning(wanted: boolean): void {
  useEffect(() => {
    const warn = (event: Event): void => event.preventDefault();
    if (wanted) addEventListener("beforeunload", warn);
    return () => removeEventListener("beforeunload", warn);
  }, [wanted]);
}

function askToDiscard(): Promise<boolean | undefined> {
  return openDialog<boolean>((close) => (
    <FormDialog
      title="Discard your changes?"
      submit="Discard"
      danger
      onSubmit={() => close(true)}
      cancel="Keep editing"
      onCancel={close}
    />
  ));
}

/** Like `useLeaveWarning`, but also asks before a link, or the back button, leads to another view. */
export function useUnsavedWarning(unsaved: boolean): void {
  useLeaveWarning(unsaved);
  useEffect(() => {
    confirmLeave.set(unsaved ? askToDiscard : undefined);
    return () => confirmLeave.set(undefined);
  }, [unsaved]);
}
