// Reads .netrc, as curl does: words that are set apart by any white space, so a machine may take one line or several.
import { Item, type Parsed } from "../item.ts";
import { UnreadableFile } from "../text.ts";

const FIELDS = new Map([
  ["login", "username"],
  ["user", "username"],
  ["password", "password"],
  ["passwd", "password"],
  ["account", "account"],
  ["port", "port"],
  ["protocol", "protocol"],
]);
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };

/** `lines` are trimmed, and none is empty or a # comment. A table's header may start with the same words. */
export function isNetrc(lines: string[]): boolean {
  const [first = ""] = lines;
  const isHeader = first.includes("\t") && /\b(machine|login)\t(login|password)\b|\tpassword$/i.test(first);
  const start = /^(macdef\s+\S+\n|(machine\s+\S+|default)\s+(#.*\n)?(login|user|passw(or)?d|account|port|protocol)\s)/i;
  return !isHeader && start.test(lines.slice(0, 4).join("\n"));
}

export function readNetrc(text: string): Parsed {
  const parsed: Parsed = { format: ".netrc", entries: [], warnings: [] };
  const word = /\s*(?:"((?:[^"\\\n]|\\.)*)"(?!\S)|(\S+))/y;
  let at = 0;

  function next(): string | undefined {
    word.lastIndex = at;
    const [whole, quoted, bare] = word.exec(text) ?? [];
    at += whole?.length ?? 0;
    return quoted?.replace(/\\(.)/g, (_, char: string) => ESCAPES[char] ?? char) ?? bare;
  }
  function skipPast(end: RegExp): void {
    end.lastIndex = at;
    at = end.exec(text)?.index ?? text.length;
  }
  function refusal(problem: string): UnreadableFile {
    return new UnreadableFile(`Line ${text.slice(0, at).split("\n").length} of the .netrc ${problem}`);
  }
  function nextValue(): string {
    const value = next();
    if (value === undefined || value === "machine") throw refusal("lacks a value. The file may be cut short.");
    return value;
  }

  let item: Item | undefined;
  for (let keyword = next()?.toLowerCase(); keyword !== undefined; keyword = next()?.toLowerCase()) {
    const field = FIELDS.get(keyword);
    if (keyword.startsWith("#")) {
      skipPast(/\n/g);
    } else if (keyword === "machine" || keyword === "default") {
      item = new Item(parsed, keyword === "machine" ? nextValue() : "default");
    } else if (keyword === "macdef") {
      parsed.warnings.push(`The macro "${nextValue()}" was left out, down to the next empty line.`);
      skipPast(/\n[ \t]*\n/g);
    } else if (field && item) {
      item.addReadable(field, nextValue());
    } else {
      throw refusal("has a word that is no keyword. Put a value with spaces in double quotes.");
    }
  }
  return parsed;
}
