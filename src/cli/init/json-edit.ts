// Edits a JSON file in place, so that its comments, order and indentation stay.
import { applyEdits, modify, type ParseError, parse } from "jsonc-parser";
import { isMap, type Path } from "../../importers/developers/tree.ts";
import { UnreadableFile } from "../../importers/text.ts";

/** Returns undefined if nothing is there. Throws unless the way there leads through objects. */
export function valueAt(text: string, path: Path): unknown {
  const errors: ParseError[] = [];
  let node: unknown = parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  if (errors.length > 0) throw new UnreadableFile("It is not valid JSON.");
  for (const key of path) {
    if (node === undefined) return undefined;
    if (!isMap(node)) throw new UnreadableFile(`It has no object where "${key}" belongs.`);
    node = node[key];
  }
  return node;
}

/** Undefined removes what is there. */
export function withValue(text: string, path: Path, value: unknown): string {
  return edit(text, path, value, false);
}

/** Adds items to the start of a list, which is made if there is none. */
export function withItemsFirst(text: string, path: Path, items: readonly string[]): string {
  const list = valueAt(text, path);
  if (list === undefined) return withValue(text, path, items);
  if (!Array.isArray(list)) throw new UnreadableFile(`Its "${path.at(-1)}" is not a list.`);
  return items.reduce((edited, item, i) => edit(edited, [...path, i], item, true), text);
}

function edit(text: string, path: Path, value: unknown, isArrayInsertion: boolean): string {
  const [indent = "  "] = /^[ \t]+(?=")/m.exec(text) ?? [];
  const formattingOptions = { insertSpaces: !indent.startsWith("\t"), tabSize: indent.length, eol: "\n" };
  const source = text.trim() === "" ? "{}\n" : text;
  return applyEdits(source, modify(source, path, value, { formattingOptions, isArrayInsertion }));
}
