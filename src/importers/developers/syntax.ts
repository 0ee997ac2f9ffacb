// Parses JSON, YAML and TOML into one kind of tree. In the first two, every scalar is the text that the file has: a
// secret such as 0123, 1e3 or a number of twenty digits would not survive being read as a number.
import type { Node } from "yaml";
import { budget, FILE_LIMITS, UnreadableFile } from "../text.ts";

/** The YAML library needs many times a file's size in memory, and searches the document for each alias. */
const YAML_LIMITS = { chars: 8 * 2 ** 20, aliases: 200, aliasedChars: 2 ** 20 } as const;
/** More values than this would not fit in memory. */
const MAX_JSON_VALUES = 2_000_000;

/** Says that the text is not JSON or YAML at all, so another format may still fit. */
export class BadSyntax extends UnreadableFile {}

/** Comments and trailing commas are allowed. Returns several documents if they follow each other, as in JSON Lines. */
export async function parseJson(text: string): Promise<unknown[]> {
  const { visit } = await import("jsonc-parser");
  let valueCount = 0;

  function parseOne(source: string, firstLine: number): unknown {
    const top: unknown[] = [];
    const open: (unknown[] | Record<string, unknown>)[] = [top];
    let key = "";

    function put(value: unknown): void {
      if (++valueCount > MAX_JSON_VALUES) {
        throw new UnreadableFile(`The JSON has over ${MAX_JSON_VALUES} values. Split it.`);
      }
      const parent = open.at(-1) ?? top;
      if (Array.isArray(parent)) parent.push(value);
      else parent[key] = value;
    }
    function begin(container: (typeof open)[number]): void {
      if (open.length > FILE_LIMITS.depth) throw tooDeep("JSON");
      put(container);
      open.push(container);
    }

    const visitor: Parameters<typeof visit>[1] = {
      // With no prototype, `__proto__` is a key like any other.
      onObjectBegin: () => begin(Object.create(null)),
      onArrayBegin: () => begin([]),
      onObjectEnd: () => open.pop(),
      onArrayEnd: () => open.pop(),
      onObjectProperty(name, _offset, _length, line) {
        if (Object.hasOwn(open.at(-1) ?? {}, name)) throw repeatedKey(firstLine + line);
        key = name;
      },
      onLiteralValue(value, offset, length) {
        put(typeof value === "string" || value === null ? value : source.slice(offset, offset + length));
      },
      onError(_code, _offset, _length, line) {
        throw new BadSyntax(`The file is not valid JSON, from line ${firstLine + line}. It may be cut short.`);
      },
    };
    visit(source, visitor, { allowTrailingComma: true });
    return top[0];
  }

  // A document ends where a closing brace is followed by an opening one, at the very start of the next line.
  let line = 1;
  return text.split(/(?<=\})(?=\n+\{)/).map((source) => {
    const document = parseOne(source, line);
    line += source.split("\n").length - 1;
    return document;
  });
}

/** Returns every document that is not empty. The library's own messages quote the file, so none is passed on. */
export async function parseYaml(text: string, warnings: string[]): Promise<unknown[]> {
  if (text.length > YAML_LIMITS.chars) {
    throw new BadSyntax(`The YAML is over ${YAML_LIMITS.chars / 2 ** 20} MiB. Split it, or export JSON.`);
  }
  const { LineCounter, parseAllDocuments, visit } = await import("yaml");
  const lineCounter = new LineCounter();
  const lineAt = (offset = 0): number => lineCounter.linePos(offset).line;
  const quoteIt = "Put a value in quotes if it starts with a mark or holds a colon.";

  // The library's check for repeated keys takes quadratic time, so it is done below.
  const options = { schema: "failsafe", merge: true, uniqueKeys: false, lineCounter } as const;
  const documents = parseAllDocuments(text, { ...options, prettyErrors: false, logLevel: "error" });

  const aliases: Expansion[] = [];
  const spend = budget(
    YAML_LIMITS.aliasedChars,
    `The YAML's aliases expand to over ${YAML_LIMITS.aliasedChars / 2 ** 20} MiB. Import the part that holds the secrets.`,
  );
  const trees = documents.map((document) => {
    const anchors = new Map<string, Node>();
    const [error] = document.errors;
    if (error) throw new BadSyntax(`The file is not valid YAML, from line ${lineAt(error.pos[0])}. ${quoteIt}`);

    visit(document, {
      Collection(_key, node, path) {
        if (node.anchor) anchors.set(node.anchor, node);
        // The path has a step for each pair as well as for each collection.
        if (path.length > 2 * FILE_LIMITS.depth) throw tooDeep("YAML");
        if (node.tag) warnings.push(`Line ${lineAt(node.range?.[0])}: YAML's tag was left out.`);
      },
      Alias(_key, alias, path) {
        const line = lineAt(alias.range?.[0]);
        if (aliases.length === YAML_LIMITS.aliases) throw tooManyAliases();
        const target = anchors.get(alias.source);
        if (!target) throw new UnreadableFile(`Line ${line} has a * that YAML takes for an alias. ${quoteIt}`);
        if (path.includes(target)) throw new UnreadableFile(`Line ${line} has an alias that holds itself.`);
        const chars = expandedChars(target, aliases);
        spend(chars);
        aliases.push({ at: alias.range?.[0] ?? 0, chars });
      },
      Pair(_key, { key, value }, path) {
        const { range, source } = key as { range?: number[]; source?: string };
        const keys = keysSeenIn(path.at(-1) as object);
        if (source === undefined || (value === null && text[range?.[1] ?? 0] !== ":")) {
          throw new UnreadableFile(`Line ${lineAt(range?.[0])} has braces with no name and value. ${quoteIt}`);
        }
        if (source !== "<<" && keys.has(source)) throw repeatedKey(lineAt(range?.[0]));
        keys.add(source);
      },
      Scalar(_key, node) {
        if (node.anchor) anchors.set(node.anchor, node);
        const line = lineAt(node.range?.[0]);
        const hasOwnTag = node.tag !== undefined && !node.tag.endsWith(":str");
        if (node.source === "" && (hasOwnTag || node.anchor)) {
          throw new UnreadableFile(`Line ${line} has a ! or & that YAML does not take for a value. ${quoteIt}`);
        }
        if (hasOwnTag) warnings.push(`Line ${line}: YAML's tag was left out, and the text after it is kept as it is.`);
        if (node.source === "" && node.type === "PLAIN" && node.comment && !/^\s/.test(node.comment)) {
          warnings.push(`Line ${line}: the # starts a comment, so the value is empty. ${quoteIt}`);
        }
        // This undoes what a tag or a %YAML directive made of the text. A merge key keeps its meaning.
        if (typeof node.value !== "symbol") node.value = node.source;
      },
    });

    try {
      return document.toJS({ maxAliasCount: YAML_LIMITS.aliases });
    } catch (error) {
      throw error instanceof ReferenceError
        ? tooManyAliases()
        : new UnreadableFile("The YAML merges something that is not a map. Check each line with <<.");
    }
  });
  return trees.filter((tree) => tree !== null && tree !== "");
}

/** Where an alias stands in the text, and how long the text is that it stands for. */
interface Expansion {
  at: number;
  chars: number;
}

/** How long a node's text would be with the aliases inside it written out. */
function expandedChars({ range }: Node, aliases: Expansion[]): number {
  const [start = 0, end = 0] = range ?? [];
  const inside = aliases.filter(({ at }) => at >= start && at < end);
  return inside.reduce((sum, { chars }) => sum + chars, end - start);
}

/** TOML has no bare text, so a secret is always in quotes. The library's own messages quote the file. */
export async function parseToml(text: string): Promise<unknown> {
  const { parse, TomlError } = await import("smol-toml");
  try {
    return parse(text, { maxDepth: FILE_LIMITS.depth });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw new BadSyntax(`The file is not valid TOML, from line ${error.line}. Put each text in quotes.`);
  }
}

const SEEN_KEYS = new WeakMap<object, Set<string>>();

function keysSeenIn(map: object): Set<string> {
  const keys = SEEN_KEYS.get(map) ?? new Set();
  SEEN_KEYS.set(map, keys);
  return keys;
}

export function tooDeep(syntax: string): UnreadableFile {
  return new UnreadableFile(`The ${syntax} nests deeper than ${FILE_LIMITS.depth} levels.`);
}

function tooManyAliases(): UnreadableFile {
  return new UnreadableFile(`The YAML expands over ${YAML_LIMITS.aliases} aliases. Convert it to JSON.`);
}

function repeatedKey(line: number): UnreadableFile {
  return new UnreadableFile(`Line ${line} repeats a name, so one of its values would be lost. Rename or remove one.`);
}
