// How a view fetches its data: `useLoad` fetches, `Loaded` shows the wait or the error, and `Paged` does both for a list.

import type { ComponentChildren, ComponentType, VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { ListPath } from "../../src/client/connection.ts";
import { type Cell, useCell } from "../state/cell.ts";
import { api, revision } from "../state/session.ts";
import { Button, Problem } from "./controls.tsx";

export interface Loading<Value> {
  value?: Value;
  error?: unknown;
  retry(): void;
}

/**
 * Calls `load`, and calls it again when a dependency changes or the vault has changed. The old value stays
 * on show meanwhile. With "once", only a retry loads again.
 */
export function useLoad<Value>(load: () => Promise<Value>, dependencies: unknown[] | "once" = []): Loading<Value> {
  const [state, setState] = useState<Omit<Loading<Value>, "retry">>({});
  const [tries, setTries] = useState(0);
  const vaultRevision = useCell(revision);
  const triggers = dependencies === "once" ? [tries] : [tries, vaultRevision, ...dependencies];

  useEffect(() => {
    // A slow answer must not overwrite the answer to a later load.
    let isLatest = true;
    async function run(): Promise<void> {
      try {
        const value = await load();
        if (isLatest) setState({ value });
      } catch (error) {
        if (isLatest) setState({ error });
      }
    }
    run();
    return () => {
      isLatest = false;
    };
  }, triggers);

  const retry = (): void => {
    setState({});
    setTries(tries + 1);
  };
  return { ...state, retry };
}

/** Like `useLoad`, but starts with the value that was last loaded, so that a view which comes back looks as it was left. */
export function useKeptLoad<Value>(load: () => Promise<Value>, kept: Cell<Value | undefined>): Loading<Value> {
  const loading = useLoad(load);
  useEffect(() => {
    if (loading.value !== undefined) kept.set(loading.value);
  }, [loading.value]);
  return loading.error ? loading : { ...loading, value: loading.value ?? kept.value };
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

/** A failed `import()` is a TypeError. Each browser has its own words for it, which name a module or its MIME type. */
const FAILED_IMPORT = /\bmodule\b|\bMIME\b/i;

/**
 * Awaits an `import()`, or work that makes one, and says what to do if a script fails to load. An upgrade of the vault
 * removes the scripts that an open page would ask for, and some browsers never ask again for one that has failed.
 */
export async function loadPart<Part>(importing: Promise<Part>): Promise<Part> {
  try {
    return await importing;
  } catch (cause) {
    if (!(cause instanceof TypeError && FAILED_IMPORT.test(cause.message))) throw cause;
    const advice = "If trying again does not help, reload the page: the vault may have been upgraded.";
    throw new Error(`A part of the console could not be loaded. ${advice}`, { cause });
  }
}

/** Makes a view whose script is fetched only when it is first shown, which keeps it out of the first load. */
export function lazy<Props extends object>(load: () => Promise<ComponentType<Props>>): (props: Props) => VNode {
  return (props) => <Loaded from={useLoad(() => loadPart(load()), "once")}>{(View) => <View {...props} />}</Loaded>;
}

interface PagedProps<Item> {
  /** The first page, with its query. */
  path: ListPath<Item>;
  empty: ComponentChildren;
  children(items: Item[]): ComponentChildren;
}

interface Items<Item> {
  items: Item[];
  /** The path of the next page, if there is one. */
  next: string | undefined;
}

/** Fetches the first page, and then more until there are `minimum` items or no pages are left. */
async function loadAtLeast<Item>(path: string, minimum: number): Promise<Items<Item>> {
  let { items, next } = await api().page<Item>(path);
  while (next && items.length < minimum) {
    const page = await api().page<Item>(next);
    items = [...items, ...page.items];
    next = page.next;
  }
  return { items, next };
}

const ROWS_AT_ONCE = 50;

/** A long list that has been fetched whole. It draws the first rows, and a button that draws more. */
export function Shortened<Item>(props: { items: readonly Item[]; children(shown: Item[]): ComponentChildren }): VNode {
  const [most, setMost] = useState(ROWS_AT_ONCE);
  return (
    <>
      {props.children(props.items.slice(0, most))}
      {props.items.length > most && (
        <div class="actions centred">
          <Button onClick={() => setMost(2 * most)}>Show more</Button>
        </div>
      )}
    </>
  );
}

/** A list that may be long. It shows one page, and a button that fetches the next. */
export function Paged<Item>({ path, empty, children }: PagedProps<Item>): VNode {
  // The list after "Show more". It counts only while `base` is still the result of the latest load.
  const [extended, setExtended] = useState<Items<Item> & { base: object }>();
  const shown = useRef({ path, count: 0 });
  const loading = useLoad(async () => {
    // After a change, fetch as many items as were on show, so that the reader keeps their place.
    const minimum = shown.current.path === path ? shown.current.count : 0;
    const loaded = await loadAtLeast<Item>(path, minimum);
    return { ...loaded, path };
  }, [path]);
  return (
    <Loaded from={loading}>
      {(page) => {
        const { items, next } = extended?.base === page ? extended : page;
        shown.current = { path: page.path, count: items.length };
        const showMore = async (from: string): Promise<void> => {
          const following = await api().page<Item>(from);
          setExtended({ base: page, items: [...items, ...following.items], next: following.next });
        };
        return (
          <>
            {items.length > 0 ? children(items) : empty}
            {next && (
              <div class="actions centred">
                <Button onClick={() => showMore(next)}>Show more</Button>
              </div>
            )}
          </>
        );
      }}
    </Loaded>
  );
}

const TYPING_PAUSE_MS = 150;

/** Returns the value once it has stopped changing for a moment. */
export function useDebounced<Value>(value: Value): Value {
  const [settled, setSettled] = useState(value);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(value), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [value]);
  return settled;
}
