import { useEffect } from "preact/hooks";

/** Has the browser ask before a reload or a closed tab loses something. */
export function useLeaveWarning(wanted: boolean): void {
  useEffect(() => {
    const warn = (event: Event): void => event.preventDefault();
    if (wanted) addEventListener("beforeunload", warn);
    return () => removeEventListener("beforeunload", warn);
  }, [wanted]);
}
