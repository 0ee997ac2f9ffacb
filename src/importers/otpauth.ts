// Reads a list of otpauth:// URIs, as authenticator apps export them.
import { addTransferCode, type Batch, warnOfMissingCodes } from "./developers/authenticators.ts";
import { Item, type Parsed } from "./item.ts";

/** `otpauth://TYPE/LABEL?QUERY`. The groups are the label and the query. */
const URI = /^otpauth:\/\/\w+\/?([^?]*)\?(.*)$/i;
/** `Issuer: account`, or the account alone. */
const LABEL = /^(?:([^:]*):)?\s*(.*)$/s;

/** What zbarimg puts before each code that it reads. */
const SCANNER_PREFIX = /^QR-Code:/;

/** There is one URI to a line. Any other line, such as a title, is left out with a warning. */
export function readOtpauthList(text: string): Parsed {
  const parsed: Parsed = { format: "otpauth URIs", entries: [], warnings: [] };
  const lines = text.split("\n").map((line) => line.trim().replace(SCANNER_PREFIX, ""));
  const batches: Batch[] = [];

  for (const [index, line] of lines.entries()) {
    if (line === "" || line.startsWith("#")) continue;
    if (/^otpauth-migration:/i.test(line)) {
      batches.push(addTransferCode(parsed, line, index + 1));
      continue;
    }
    const [, label = "", query] = URI.exec(line) ?? [];
    if (query === undefined) {
      parsed.warnings.push(`Line ${index + 1} is no otpauth:// URI, and was left out.`);
      continue;
    }

    const [, issuerInLabel, account] = LABEL.exec(percentDecode(label)) ?? [];
    const issuer = new URLSearchParams(query).get("issuer") || issuerInLabel;
    const item = new Item(parsed, issuer, "", account);
    item.add("username", account);
    item.addSeed(line);
  }
  warnOfMissingCodes(parsed, batches);
  return parsed;
}

/** Unlike `decodeURIComponent`, this keeps a % that starts no escape. */
function percentDecode(text: string): string {
  // In a query these two marks have a meaning, which they do not have in a label.
  const asQueryValue = text.replace(/[+&]/g, encodeURIComponent);
  return new URLSearchParams(`label=${asQueryValue}`).get("label") ?? "";
}
