import { Item, type Parsed } from "./item.ts";
import { UnreadableFile } from "./text.ts";

const URI = /^otpauth:\/\/\w+\/?([^?]*)\?(.*)$/i;

/** One URI to a line. Above the first may stand a title. */
export function readOtpauthList(text: string): Parsed {
  const parsed: Parsed = { format: "otpauth URIs", entries: [], warnings: [] };
  for (const [index, line] of text
    .split("\n")
    .map((one) => one.trim())
    .entries()) {
    if (/^otpauth-migration:/i.test(line)) {
      throw new UnreadableFile(
        `Line ${index + 1} is a Google Authenticator transfer code. Convert it to otpauth:// URIs first.`,
      );
    }
    const [, label = "", query] = URI.exec(line) ?? [];
    if (query === undefined) {
      if (line !== "" && !line.startsWith("#"))
        parsed.warnings.push(`Line ${index + 1} is no otpauth:// URI, and was left out.`);
      continue;
    }
    // Unlike `decodeURIComponent`, this lets a stray % pass.
    const decoded = new URLSearchParams(`label=${label.replace(/[+&]/g, encodeURIComponent)}`).get("label") ?? "";
    const [, prefix, account] = /^(?:([^:]*):)?\s*(.*)$/s.exec(decoded) ?? [];
    const item = new Item(parsed, new URLSearchParams(query).get("issuer") || prefix, "", account);
    item.add("username", account);
    item.addSeed(line);
  }
  return parsed;
}
