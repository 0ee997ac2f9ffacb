import { useEffect } from "preact/hooks";
import { confirmLeave } from "../state/router.ts";
import { askToDiscard } from "./dialog.tsx";

/** While `wanted` is true, the browser asks before it reloads or closes the tab. */
export function useLeaveWarning(wanted: boolean): void {
  useEffect(() => {
    const warn = (event: Event): void => event.preventDefault();
    if (wanted) addEventListener("beforeunload", warn);
    return () => removeEventListener("beforeunload", warn);
  }, [wanted]);
}

/** Like `useLeaveWarning`, but also asks before a link, or the back button, leads to another view. */
export function useUnsavedWarning(unsaved: boolean): void {
  useLeaveWarning(unsaved);
  useEffect(() => {
    confirmLeave.set(unsaved ? askToDiscard : undefined);
    return () => confirmLeave.set(undefined);
  }, [unsaved]);
}
