import { useEffect } from "preact/hooks";
import { confirmLeave } from "../state/router.ts";
import { Form } from "./controls.tsx";
import { Dialog, openDialog } from "./dialog.tsx";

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
    <Dialog title="Discard your changes?" onCancel={close}>
      <Form submit="Discard" danger onSubmit={() => close(true)} cancel="Keep editing" onCancel={() => close()} />
    </Dialog>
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
