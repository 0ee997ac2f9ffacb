import { useEffect } from "preact/hooks";
import { guard } from "../state/router.ts";
import { Form } from "./controls.tsx";
import { Dialog, openDialog } from "./dialog.tsx";

/** Has the browser ask before a reload or a closed tab loses something. */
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

/** Also asks before a link, or the back button, leads to another view. */
export function useUnsavedWarning(unsaved: boolean): void {
  useLeaveWarning(unsaved);
  useEffect(() => {
    guard.set(unsaved ? askToDiscard : undefined);
    return () => guard.set(undefined);
  }, [unsaved]);
}
