// Tells apart entries that share a name, by their username and host. Those are values, so the vault records the read.
// Only these two fields are asked for, and only for rows that have stayed on screen for a moment.
import { useEffect, useMemo } from "preact/hooks";
import { sharedAmong } from "../../../src/client/namesakes.ts";
import { formatReference } from "../../../src/protocol/references.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { useCell } from "../../state/cell.ts";
import { session, sessionCell } from "../../state/session.ts";
import { replaceControlChars } from "../../text/format.ts";

const ON_SCREEN_MS = 250;

const hints = sessionCell<ReadonlyMap<string, string>>(new Map());

function keyOf({ id, version }: EntryMeta): string {
  return `${id}:${version}`;
}

/** Returns a function that gives a namesake's id, after its username and host if they have been read. */
export function useNamesakeHints(listed: EntryMeta[], onScreen: EntryMeta[]): (entry: EntryMeta) => string | undefined {
  const known = useCell(hints);
  const isShared = useMemo(() => sharedAmong(listed.map(({ name }) => name)), [listed]);
  const unread = onScreen.filter((entry) => isShared(entry.name) && !known.has(keyOf(entry)));
  useEffect(() => {
    // A hint is a convenience. If the read fails, the rows go on showing their field names.
    const timer = setTimeout(() => readHints(unread).catch(() => undefined), ON_SCREEN_MS);
    return () => clearTimeout(timer);
  }, [unread.map(keyOf).join()]);
  return (entry) => {
    if (!isShared(entry.name)) return undefined;
    const hint = known.get(keyOf(entry)) || entry.field_names.join(" · ");
    return `${hint} · entry ${entry.id}`;
  };
}

function referenceTo({ id }: EntryMeta, field: string): string {
  return formatReference({ entry: id, field });
}

function hintFieldsOf(entry: EntryMeta): string[] {
  const wanted = entry.url_may_hold_secret ? ["username"] : ["username", "url"];
  return wanted.filter((field) => entry.field_kinds[entry.field_names.indexOf(field)] === "plain");
}

async function readHints(entries: readonly EntryMeta[]): Promise<void> {
  // The read-only view reads nothing unasked, since reading a canary would lock its token.
  if (!session.value) return;
  const { client, me } = session.value;
  // Scrolling must not use up an hourly cap.
  if (me.max_entries_per_hour !== null) return;
  const refs = entries.flatMap((entry) => hintFieldsOf(entry).map((field) => referenceTo(entry, field)));
  if (refs.length === 0) return;

  const values = await client.resolve(refs);
  if (session.value?.client !== client) return;
  const read = entries.map((entry): [string, string] => {
    const parts = [values[referenceTo(entry, "username")], hostOf(values[referenceTo(entry, "url")])];
    return [keyOf(entry), replaceControlChars(parts.filter(Boolean).join(" · "))];
  });
  hints.set(new Map([...hints.value, ...read]));
}

function hostOf(url: string | undefined): string | undefined {
  return url?.replace(/^\w+:\/\//, "").split("/")[0];
}
