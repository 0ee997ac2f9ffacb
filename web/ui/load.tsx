import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useCell } from "../state/cell.ts";
import { api, revision } from "../state/session.ts";
import { Button, Problem } from "./controls.tsx";

export interface Loading<Value> {
  value?: Value;
  error?: unknown;
  retry(): void;
}

/** Reads again when a dependency changes and after each change to the vault, and shows the old value meanwhile. */
export function useLoad<Value>(load: () => Promise<Value>, dependencies: unknown[] | "once" = []): Loading<Value> {
  const [state, setState] = useState<Omit<Loading<Value>, "retry">>({});
  const [tries, setTries] = useState(0);
  const changes = useCell(revision);
  useEffect(
    () => {
      let wanted = true;
      Promise.resolve()
        .then(load)
        .then(
          (value) => wanted && setState({ value }),
          (error: unknown) => wanted && setState({ error }),
        );
      return () => {
        wanted = false;
      };
    },
    dependencies === "once" ? [tries] : [tries, changes, ...dependencies],
  );
  const retry = (): void => {
    setState({});
    setTries(tries + 1);
  };
  return { ...state, retry };
}

export function Loaded<Value>(props: { from: Loading<Value>; children(value: Value): ComponentChildren }): VNode {
  const { value, error, retry } = props.from;
  if (value !== undefined) return <>{props.children(value)}</>;
  if (!error) return <div class="loading" role="status" aria-label="Loading" />;
  return (
    <div class="stack">
      <Problem error={error} />
      <div class="actions">
        <Button onClick={retry}>Try again</Button>
      </div>
    </div>
  );
}

interface PagedProps<Item> {
  /** The first page, with its query. */
  path: string;
  empty: ComponentChildren;
  children(items: Item[]): ComponentChildren;
}

/** A list that may be long: it shows one page, and more on request. */
export function Paged<Item>({ path, empty, children }: PagedProps<Item>): VNode {
  const [later, setLater] = useState<{ after: object; items: Item[]; next: string | undefined }>();
  const shown = useRef({ path, count: 0 });
  const first = useLoad(async () => {
    // After a change, as many are read again as were on show, so that the reader keeps their place.
    const wanted = shown.current.path === path ? shown.current.count : 0;
    const page = await api().page<Item>(path);
    while (page.next && page.items.length < wanted) {
      const { items, next } = await api().page<Item>(page.next);
      Object.assign(page, { items: [...page.items, ...items], next });
    }
    return { ...page, path };
  }, [path]);
  return (
    <Loaded from={first}>
      {(page) => {
        const { items, next } = later?.after === page ? later : page;
        shown.current = { path: page.path, count: items.length };
        const more = async (from: string): Promise<void> => {
          const following = await api().page<Item>(from);
          setLater({ after: page, items: [...items, ...following.items], next: following.next });
        };
        return (
          <>
            {items.length > 0 ? children(items) : empty}
            {next && (
              <div class="actions centred">
                <Button onClick={() => more(next)}>Show more</Button>
              </div>
            )}
          </>
        );
      }}
    </Loaded>
  );
}

const TYPING_PAUSE_MS = 150;

/** The value, once it has stopped changing. */
export function useSettled<Value>(value: Value): Value {
  const [settled, setSettled] = useState(value);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(value), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [value]);
  return settled;
}
