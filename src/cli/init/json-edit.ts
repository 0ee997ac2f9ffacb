// Edits a JSON file in place, so that its comments, order and indentation stay.
import { applyEdits, findNodeAtLocation, modify, type Node, type ParseError, parse, parseTree } from "jsonc-parser";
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

export function withValue(text: string, path: Path, value: unknown): string {
  const old = nodeAt(text, path);
  const isOnOneLine = old?.type === "array" && !text.slice(old.offset, old.offset + old.length).includes("\n");
  if (!isOnOneLine || !Array.isArray(value)) return edit(text, path, value, false);

  // A list that was on one line stays so.
  const items = value.map((item) => JSON.stringify(item));
  return `${text.slice(0, old.offset)}[${items.join(", ")}]${text.slice(old.offset + old.length)}`;
}

/** Adds items to the start of a list, which is made if there is none. */
export function withItemsFirst(text: string, path: Path, items: readonly string[]): string {
  const list = valueAt(text, path);
  if (list === undefined) return withValue(text, path, items);
  if (!Array.isArray(list)) throw new UnreadableFile(`Its "${path.at(-1)}" is not a list.`);
  const first = nodeAt(text, [...path, 0]);
  if (!first) return items.reduce((edited, item, i) => edit(edited, [...path, i], item, true), text);

  // The library would spread a list over several lines. This keeps its layout, so that `without` gives it back as it was.
  const before = text.slice(0, first.offset);
  const [gap = " "] = /\n[ \t]*$/.exec(before) ?? [];
  return before + items.map((item) => `${JSON.stringify(item)},${gap}`).join("") + text.slice(first.offset);
}

/** Removes a member or an item, if it is there. Unlike the library, this keeps the comments beside it. */
export function without(text: string, path: Path): string {
  const value = nodeAt(text, path);
  const node = value?.parent?.type === "property" ? value.parent : value;
  if (!node) return text;
  const before = text.slice(0, node.offset);
  const after = text.slice(node.offset + node.length);

  const [comma, comments = ""] = NEXT_COMMA.exec(after) ?? [];
  if (comma) return before + (comments + after.slice(comma.length)).trimStart();

  const previous = node.parent?.children?.at(-2);
  const previousEnd = previous ? previous.offset + previous.length : node.offset;
  const kept = before.slice(0, previousEnd) + before.slice(previousEnd).replace(NEXT_COMMA, "$1");
  // What follows must not end up inside a comment that runs to the end of its line.
  const endsInComment = before.slice(previous ? previousEnd : node.parent?.offset).includes("//");
  if (endsInComment && !/^[ \t]*\n/.test(after)) return kept + after;
  return kept.trimEnd() + (previous || endsInComment ? after : after.trimStart());
}

/** The group is the white space and comments ahead of the comma. */
const NEXT_COMMA = /^((?:\s|\/\/.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*),/;

/** Removes an object or a list that has nothing in it, not even a comment. Without its root, a file is empty. */
export function withoutIfEmpty(text: string, path: Path): string {
  const node = nodeAt(text, path);
  const source = path.length === 0 ? text : node && text.slice(node.offset, node.offset + node.length);
  if (!source || !/^(\{\s*\}|\[\s*\])$/.test(source.trim())) return text;
  return path.length === 0 ? "" : without(text, path);
}

function nodeAt(text: string, path: Path): Node | undefined {
  const root = parseTree(text, [], { allowTrailingComma: true });
  return root && findNodeAtLocation(root, [...path]);
}

function edit(text: string, path: Path, value: unknown, isArrayInsertion: boolean): string {
  const [indent = "  "] = /^[ \t]+(?=")/m.exec(text) ?? [];
  const formattingOptions = { insertSpaces: !indent.startsWith("\t"), tabSize: indent.length, eol: "\n" };
  const source = text.trim() === "" ? "{}\n" : text;
  return applyEdits(source, modify(source, path, value, { formattingOptions, isArrayInsertion }));
}
