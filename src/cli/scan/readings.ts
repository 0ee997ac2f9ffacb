// The ways to read a block of text: as it is, and with the escapes undone that may hide a value.
//
// Each reading has one item for each line of the file, so a match can be traced to its line. An item may itself hold
// line feeds, which were escapes in the file.

/** The most characters that one character of a value can take up in a file. `%E2%82%AC` takes nine. */
export const LONGEST_ESCAPE = 12;

const JSON_ESCAPE = /\\(?:u[\da-fA-F]{4}|["\\/bfnrt])/g;
const JSON_CONTROLS: Record<string, string> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };
const PERCENT_ESCAPES = /(?:%[\da-fA-F]{2})+/g;

export function readingsOf(text: string): string[][] {
  const lines = text.split(/\r?\n/);
  const once = lines.map(undoJson);
  // A transcript keeps a tool's JSON inside a JSON string.
  const twice = once.map(undoJson);
  const fromUrl = twice.map(undoPercent);
  return [lines, changedLines(once, lines), changedLines(twice, once), changedLines(fromUrl, twice)];
}

/** A line that came out the same has been searched already, so it is left empty. */
function changedLines(lines: readonly string[], before: readonly string[]): string[] {
  return lines.map((line, i) => (line === before[i] ? "" : line));
}

function undoJson(line: string): string {
  const undone = line.replace(JSON_ESCAPE, (escaped) => {
    const letter = escaped.charAt(1);
    if (letter === "u") return String.fromCharCode(Number.parseInt(escaped.slice(2), 16));
    return JSON_CONTROLS[letter] ?? letter;
  });
  return undone.replaceAll("\r\n", "\n");
}

function undoPercent(line: string): string {
  const undone = line.replace(PERCENT_ESCAPES, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
  return undone.replaceAll("\r\n", "\n");
}
