// What the readers of JSON and YAML share: walking a tree, and turning its values into readable fields.
import { fromBase64, fromUtf8 } from "../../protocol/bytes.ts";
import { Item, type Parsed } from "../item.ts";
import { isMap, type Json, textOf } from "../json.ts";
import { holdsSeed, isForOwnerOnly, isSeed } from "../sensitive.ts";
import { expansionBudget } from "../text.ts";

/** The keys and indexes that lead to a value. */
export type Path = (string | number)[];

export interface Leaf {
  path: Path;
  value: string;
}

export function childrenOf(node: unknown): [key: string | number, child: unknown][] {
  if (Array.isArray(node)) return [...node.entries()];
  return isMap(node) ? Object.entries(node) : [];
}

/** Returns every scalar under `node`, in order. A null is the empty text. */
export function leavesOf(node: unknown, path: Path = []): Leaf[] {
  if (typeof node !== "object" || node === null) return [{ path, value: textOf(node) }];
  return childrenOf(node).flatMap(([key, child]) => leavesOf(child, [...path, key]));
}

/** A value is named by its path, so a key counts once for every value under it. Throws if that is too much text. */
export function requireFewNamedChars(root: unknown): void {
  const spend = expansionBudget();
  function visit(node: unknown, pathChars: number): void {
    spend(pathChars + (typeof node === "string" ? node.length : 0));
    for (const [key, child] of childrenOf(node)) visit(child, pathChars + String(key).length);
  }
  visit(root, 0);
}

/** Adds an entry with a readable field for each value. A nested one is named by its path, as in `db.password`. */
export function addValues(parsed: Parsed, title: unknown, values: unknown): Item {
  const item = new Item(parsed, title);
  for (const { path, value } of leavesOf(values)) item.addReadable(path.join(".") || "value", value);
  return item;
}

/** Whether the name is in capitals, as that of an environment variable is. */
export function isVariableName(name: unknown): boolean {
  return /^[A-Z][A-Z\d_]*$/.test(String(name));
}

/** For a file that may be a program's or a person's. A variable stays readable, and any other seed or card does not. */
export function addUnlessPersonal(item: Item, path: Path, value: string): void {
  const name = path.join(".") || "value";
  const naming = { name: String(path.at(-1)), title: "" };
  const isCard = /card|visa|amex|cv[vc]/i.test(name) && /^[\d -]+$/.test(value) && isForOwnerOnly(naming, value);
  const isPersonal = value !== "" && (isCard || isSeed({ name }, value) || holdsSeed({ name, title: "" }, value));
  // In a table, a token may be a seed. Here it is what a program logs in with.
  const isForProgram = isVariableName(path.at(-1)) || (naming.name === "token" && !isSeed({ name }, value));
  if (isPersonal && !isForProgram) item.add(name, value, isCard ? "l3" : "plain");
  else item.addReadable(name, value);
}

/** Warns of the keys, other than the `known` ones, that have a value in any of the records. */
export function warnOfOtherKeys(parsed: Parsed, records: Json[], known: RegExp): void {
  const others = records.flatMap(Object.entries).filter(([key]) => !known.test(key));
  const filled = others.filter(([, node]) => leavesOf(node).some(({ value }) => value !== ""));
  const names = [...new Set(filled.map(([key]) => key))];
  if (names.length > 0) parsed.warnings.push(`These parts of the file were left out: ${names.join(", ")}.`);
}

/** Returns undefined unless it is base64 of text in UTF-8. */
export function textInBase64(base64: string): string | undefined {
  try {
    const bytes = fromBase64(base64.replace(/\s/g, ""));
    // The decoder drops a byte-order mark at the very start, so a character is put before it.
    const text = fromUtf8(Uint8Array.from([0x20, ...bytes])).slice(1);
    return /[^\P{Cc}\t\n\r]/u.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

/** A field holds text, so bytes that are not text stay in base64. */
export function addBase64(item: Item, name: string, base64: string): void {
  const text = textInBase64(base64);
  if (text === undefined) item.warn(`the field "${name}" is not base64 of text, so it is kept as it is written.`);
  item.addReadable(name, text ?? base64);
}
