// Edits a JSON file in place, so that its comments, order and layout stay, and `without` gives back the same text. The
// library's own edits would format each line that they touch.
import { findNodeAtLocation, type Node, type ParseError, parse, parseTree } from "jsonc-parser";
import type { Path } from "../../importers/developers/tree.ts";
import { isMap } from "../../importers/json.ts";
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

/** Sets a value, and makes the objects that lead to it. */
export function withValue(text: string, path: Path, value: unknown): string {
  const old = nodeAt(text, path);
  if (old) {
    const margin = sourceOf(text, old).includes("\n") ? marginAt(text, old.offset) : undefined;
    return text.slice(0, old.offset) + written(text, value, margin) + text.slice(old.offset + old.length);
  }
  if (path.length === 0) return `${text}${text.trim() && "\n"}${written(text, value, "")}\n`;

  const key = String(path.at(-1));
  const parent = nodeAt(text, path.slice(0, -1));
  if (!parent) return withValue(text, path.slice(0, -1), { [key]: value });
  if (parent.type !== "object") throw new UnreadableFile(`It has no object where "${key}" belongs.`);
  return withMember(text, parent, key, value);
}

/** The member goes last, on a line of its own if the one before it is. */
function withMember(text: string, object: Node, key: string, value: unknown): string {
  const member = (margin?: string): string => `${JSON.stringify(key)}: ${written(text, value, margin)}`;
  const last = object.children?.at(-1);
  if (last) {
    const gap = gapBefore(text, last);
    const margin = gap.startsWith("\n") ? gap.slice(1) : undefined;
    return inserted(text, last.offset + last.length, `,${gap}${member(margin)}`);
  }

  const source = sourceOf(text, object);
  const hasLines = source.includes("\n");
  if (!hasLines && typeof value !== "object") {
    return inserted(text, object.offset + 1, (source === "{}" ? "" : " ") + member());
  }
  const outer = marginAt(text, object.offset);
  const margin = outer + indentOf(text);
  return inserted(text, object.offset + 1, `\n${margin}${member(margin)}${hasLines ? "" : `\n${outer}`}`);
}

/** Adds items to the start of a list, which is made if there is none. */
export function withItemsFirst(text: string, path: Path, items: readonly string[]): string {
  if (valueAt(text, path) === undefined) return withValue(text, path, items);
  const list = nodeAt(text, path);
  if (list?.type !== "array") throw new UnreadableFile(`Its "${path.at(-1)}" is not a list.`);

  const words = items.map((item) => JSON.stringify(item));
  const [first] = list.children ?? [];
  if (!first) return inserted(text, list.offset + 1, words.join(", "));
  return inserted(text, first.offset, words.map((word) => `${word},${gapBefore(text, first)}`).join(""));
}

/** Removes a member or an item, if it is there. The comments beside it stay. */
export function without(text: string, path: Path): string {
  const value = nodeAt(text, path);
  const node = value?.parent?.type === "property" ? value.parent : value;
  if (!node) return text;
  const before = text.slice(0, node.offset);
  const after = text.slice(node.offset + node.length);

  const [comma, comments = ""] = NEXT_COMMA.exec(after) ?? [];
  const previous = node.parent?.children?.at(-2);
  // A comma after the last of several stays, and the one before it goes.
  const endsSeveral = previous !== undefined && node.parent?.children?.at(-1) === node;
  if (comma && !endsSeveral) return before + (comments + after.slice(comma.length)).trimStart();

  const previousEnd = previous ? previous.offset + previous.length : node.offset;
  const kept = before.slice(0, previousEnd) + before.slice(previousEnd).replace(NEXT_COMMA, "$1");
  // What follows must not end up inside a comment that runs to the end of its line.
  const endsInComment = before.slice(previous ? previousEnd : node.parent?.offset).includes("//");
  if (endsInComment && !/^[ \t]*\n/.test(after)) return kept + after;
  return kept.trimEnd() + after;
}

/** The group is the white space and comments ahead of the comma. */
const NEXT_COMMA = /^((?:\s|\/\/.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*),/;

/** Removes an object or a list that has nothing in it, not even a comment. Without its root, a file is empty. */
export function withoutIfEmpty(text: string, path: Path): string {
  const node = nodeAt(text, path);
  const source = path.length === 0 ? text : node && sourceOf(text, node);
  if (!source || !/^(\{\s*\}|\[\s*\])$/.test(source.trim())) return text;
  return path.length === 0 ? "" : without(text, path);
}

function nodeAt(text: string, path: Path): Node | undefined {
  const root = parseTree(text, [], { allowTrailingComma: true });
  return root && findNodeAtLocation(root, [...path]);
}

function sourceOf(text: string, { offset, length }: Node): string {
  return text.slice(offset, offset + length);
}

function inserted(text: string, offset: number, added: string): string {
  return text.slice(0, offset) + added + text.slice(offset);
}

/** Returns the line break and the margin before a node that starts its line, and otherwise a space. */
function gapBefore(text: string, { offset }: Node): string {
  return /\n[ \t]*$/.exec(text.slice(0, offset))?.[0] ?? " ";
}

/** Returns the white space at the start of the line that `offset` is on. */
function marginAt(text: string, offset: number): string {
  return /^[ \t]*/.exec(text.slice(text.lastIndexOf("\n", offset) + 1))?.[0] ?? "";
}

/** Returns one step of the file's indentation. */
function indentOf(text: string): string {
  return /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
}

/** Without a margin, the value goes on one line. */
function written(text: string, value: unknown, margin: string | undefined): string {
  if (margin !== undefined) return JSON.stringify(value, null, indentOf(text)).replaceAll("\n", `\n${margin}`);
  return Array.isArray(value) ? `[${value.map((item) => JSON.stringify(item)).join(", ")}]` : JSON.stringify(value);
}
