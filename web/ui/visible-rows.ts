import type { RefObject } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";

/**
 * Returns which rows of a list are on screen, from `first` up to but not including `end`. The list must be as tall as
 * all of its rows, which are of one height. Either the window scrolls it, or its parent does.
 */
export function useVisibleRows(list: RefObject<HTMLElement | null>, count: number): { first: number; end: number } {
  const [first, setFirst] = useState(0);
  const [end, setEnd] = useState(0);
  useLayoutEffect(() => {
    function measure(): void {
      const box = list.current?.getBoundingClientRect();
      const frame = list.current?.parentElement?.getBoundingClientRect();
      if (!box?.height || !frame) return;
      const rowHeight = box.height / count;
      const rowAt = (y: number): number => Math.min(Math.max((y - box.top) / rowHeight, 0), count);
      setFirst(Math.floor(rowAt(Math.max(frame.top, 0))));
      setEnd(Math.ceil(rowAt(Math.min(frame.bottom, innerHeight))));
    }
    measure();
    // A list in a dialog has no size until the dialog is shown.
    const observer = new ResizeObserver(measure);
    if (list.current) observer.observe(list.current);
    addEventListener("scroll", measure, { capture: true, passive: true });
    addEventListener("resize", measure);
    return () => {
      observer.disconnect();
      removeEventListener("scroll", measure, { capture: true });
      removeEventListener("resize", measure);
    };
  }, [count]);
  return { first, end };
}
