// Resolves KeePass's field references. `{REF:P@I:46C9…}` stands for the password (P) of the entry with that id (I).
import { LIMITS } from "../../protocol/limits.ts";
import { budget } from "../text.ts";

export interface KeePassEntry {
  /** In hexadecimal, as references write it. */
  id: string;
  strings: ReadonlyMap<string, string>;
}

const REFERENCE = /\{REF:([TUPANI])@([TUPANIO]):([^{}]+)\}/gi;
const KEYS: Record<string, string> = { T: "Title", U: "UserName", P: "Password", A: "URL", N: "Notes" };
const MAX_CHAIN = 20;
/** How many references may be followed, and entries searched, for one file. */
const MAX_STEPS = 20_000_000;
/** Following a reference costs about as much as searching this many entries. */
const STEPS_PER_REFERENCE = 50;
/** Searching this many characters costs about as much as one more entry. */
const CHARS_PER_STEP = 100;
/** How much text all the references of one file may stand for. */
const MAX_FILLED_CHARS = 16 * 2 ** 20;

type Warn = (what: string) => void;
export type Resolve = (value: string, warn: Warn) => string;

/** Returns a function that fills in a value's references. One with no target, or in a loop, stays as it is. */
export function referenceResolver(entries: KeePassEntry[]): Resolve {
  const byId = new Map(entries.map((entry) => [entry.id.toLowerCase(), entry]));
  const stringCount = entries.reduce((count, { strings }) => count + 1 + strings.size, 0);
  const searches = new Map<string, KeePassEntry[]>();
  const spend = budget(MAX_STEPS, "The file has too many references. Export less at a time.");
  const spendChars = budget(
    MAX_FILLED_CHARS,
    `The file's references expand to over ${MAX_FILLED_CHARS / 2 ** 20} MiB. Export less at a time.`,
  );

  /** As in KeePass, a search ignores case and matches part of a field. A whole field is the better match. */
  function search(code: string, text: string): KeePassEntry[] {
    if (code === "I") return [byId.get(text.replaceAll("-", "")) ?? []].flat();
    const known = searches.get(code + text);
    if (known) return known;

    spend(code === "O" ? stringCount : entries.length);
    const matching = (test: (value: string) => boolean): KeePassEntry[] =>
      entries.filter((entry) => {
        const values = searchedValues(entry, code);
        for (const value of values) spend(value.length / CHARS_PER_STEP);
        return values.some(test);
      });
    const whole = matching((value) => value === text);
    const found = whole.length > 0 ? whole : matching((value) => value.includes(text) && !value.includes("{ref:"));
    searches.set(code + text, found);
    return found;
  }

  function resolve(value: string, warn: Warn, chain: string[]): string {
    let added = 0;
    return value.replace(REFERENCE, (reference, wanted: string, searchIn: string, text: string) => {
      spend(STEPS_PER_REFERENCE);
      const [target, rival] = search(searchIn.toUpperCase(), text.toLowerCase());
      if (!target) return reference;
      if (chain.includes(reference) || chain.length >= MAX_CHAIN) {
        warn("has a reference that leads back to itself, or through too many entries.");
        return reference;
      }
      if (rival) warn("has a reference that fits several entries. The first was taken, so check it.");

      const key = KEYS[wanted.toUpperCase()];
      const written = key ? (target.strings.get(key) ?? "") : target.id;
      spendChars(written.length);
      const resolved = resolve(written, warn, [...chain, reference]);
      added += resolved.length;
      return added > LIMITS.valueBytes ? reference : resolved;
    });
  }

  return (value, warn) => resolve(value, warn, []);
}

/** O stands for the custom fields. */
function searchedValues({ strings }: KeePassEntry, code: string): string[] {
  const keys = code === "O" ? [...strings.keys()].filter((key) => !Object.values(KEYS).includes(key)) : [KEYS[code]];
  return keys.map((key) => strings.get(key ?? "")?.toLowerCase() ?? "");
}
