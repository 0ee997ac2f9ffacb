import { useLayoutEffect, useState } from "preact/hooks";

/** An observable value that lives outside any component. A component reads it with `useCell`. */
export class Cell<Value> {
  value: Value;
  readonly #watchers = new Set<(value: Value) => void>();

  constructor(value: Value) {
    this.value = value;
  }

  set(value: Value): void {
    this.value = value;
    for (const watcher of this.#watchers) watcher(value);
  }

  /** Returns a function that stops watching. */
  watch(watcher: (value: Value) => void): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }
}

/** Returns the cell's value, and renders the component again whenever the value changes. */
export function useCell<Value>(cell: Cell<Value>): Value {
  const [, setSeen] = useState(cell.value);
  useLayoutEffect(() => {
    // The value may have changed between the render and this effect.
    setSeen(cell.value);
    return cell.watch(setSeen);
  }, [cell]);
  return cell.value;
}
