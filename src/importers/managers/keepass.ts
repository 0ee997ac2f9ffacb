// Reads the XML export of KeePass 2 and KeePassXC, which is also what a database holds.
import { SaxesParser } from "saxes";
import { fromBase64, toHex } from "../../protocol/bytes.ts";
import { Item, type Parsed } from "../item.ts";
import { KEY_FILE_REFUSAL } from "../refusals.ts";
import { budget, FILE_LIMITS, UnreadableFile } from "../text.ts";
import { type KeePassEntry, type Resolve, referenceResolver } from "./keepass-references.ts";

interface Element {
  name: string;
  attributes: Record<string, string>;
  text: string;
  children: Element[];
}

/** KeePass's standard keys, with our names for them. */
const STANDARD_FIELDS = { UserName: "username", Password: "password", URL: "url", Notes: "notes" };

/** More elements and attributes than this would not fit in memory. A small database can unzip to many more. */
const MAX_XML_NODES = 5_000_000;

/** `unprotect` decrypts a database's protected values, each of which it must get once, and in order. */
export function readKeePass(text: string, unprotect?: (value: string) => string): Parsed {
  const document = parseXml(text);
  if (child(document, "KeyFile")) throw new UnreadableFile(KEY_FILE_REFUSAL);
  const file = child(document, "KeePassFile");
  if (!child(file, "Root") || !file) {
    throw new UnreadableFile("This XML is not a KeePass 2 export. Export from its app as CSV or JSON instead.");
  }
  if (unprotect) unprotectValues(file, unprotect);

  const parsed: Parsed = { format: "KeePass XML", entries: [], warnings: [] };
  const recycleBinId = child(child(file, "Meta"), "RecycleBinUUID")?.text.trim();

  const isRecycleBin = (group: Element): boolean =>
    !!recycleBinId && child(group, "UUID")?.text.trim() === recycleBinId;

  function entriesIn(group: Element): KeePassEntry[] {
    if (isRecycleBin(group)) return [];
    const own = children(group, "Entry").map((entry) => ({ id: idOf(entry), strings: stringsOf(entry) }));
    return [...own, ...children(group, "Group").flatMap(entriesIn)];
  }
  const groups = children(child(file, "Root"), "Group");
  const resolve = referenceResolver(groups.flatMap(entriesIn));

  function addGroup(group: Element, path: string[]): void {
    if (isRecycleBin(group)) {
      const count = countEntries(group);
      if (count > 0) parsed.warnings.push(`The recycle bin was left out, with its entries: ${count}.`);
      return;
    }
    if (child(group, "Notes")?.text) {
      parsed.warnings.push(`The notes of the group "${child(group, "Name")?.text}" were left out.`);
    }
    for (const entry of children(group, "Entry")) addEntry(parsed, entry, path.join("/"), resolve);
    for (const subgroup of children(group, "Group")) addGroup(subgroup, [...path, child(subgroup, "Name")?.text ?? ""]);
  }

  for (const group of groups) addGroup(group, []);
  return parsed;
}

function unprotectValues(element: Element, unprotect: (value: string) => string): void {
  if (isProtected(element)) Object.assign(element, { text: unprotect(element.text), attributes: {} });
  else for (const inner of element.children) unprotectValues(inner, unprotect);
}

function isProtected({ attributes }: Element): boolean {
  return attributes.Protected?.toLowerCase() === "true";
}

function idOf(entry: Element): string {
  const base64 = child(entry, "UUID")?.text.trim() ?? "";
  return /^[A-Za-z\d+/]{22}==$/.test(base64) ? toHex(fromBase64(base64)).toUpperCase() : "";
}

/** Returns a nameless element that holds the document's root. */
function parseXml(text: string): Element {
  const document: Element = { name: "", attributes: {}, text: "", children: [] };
  const openElements = [document];
  const current = (): Element => openElements.at(-1) as Element;
  const appendText = (piece: string): void => {
    current().text += piece;
  };

  const parser = new SaxesParser();
  const spend = budget(MAX_XML_NODES, `The XML has over ${MAX_XML_NODES} elements and attributes. Split it.`);
  parser.on("opentagstart", () => spend(1));
  parser.on("attribute", () => spend(1));
  parser.on("text", appendText);
  parser.on("cdata", appendText);
  parser.on("opentag", ({ name, attributes }) => {
    const element = { name, attributes: attributes as Element["attributes"], text: "", children: [] };
    current().children.push(element);
    openElements.push(element);
    if (openElements.length > FILE_LIMITS.depth) {
      throw new UnreadableFile(`The XML nests deeper than ${FILE_LIMITS.depth} levels.`);
    }
  });
  parser.on("closetag", () => openElements.pop());
  parser.on("doctype", () => {
    throw new UnreadableFile("The XML has a DOCTYPE, which no KeePass 2 export has. Export as CSV or JSON instead.");
  });
  parser.on("error", () => {
    throw new UnreadableFile(`The XML is malformed on line ${parser.line}.`);
  });
  parser.write(text.trimStart()).close();
  return document;
}

function children(parent: Element | undefined, name: string): Element[] {
  return parent?.children.filter((element) => element.name === name) ?? [];
}

function child(parent: Element | undefined, name: string): Element | undefined {
  return children(parent, name)[0];
}

function countEntries(group: Element): number {
  let count = children(group, "Entry").length;
  for (const subgroup of children(group, "Group")) count += countEntries(subgroup);
  return count;
}

/** Returns the value of one of an entry's strings and removes it, so that what is left are the custom fields. */
type Take = (key: string) => string;

function addEntry(parsed: Parsed, entry: Element, folder: string, resolve: Resolve): void {
  const doubts = new Set<string>();
  const strings = stringsOf(entry);
  for (const [key, value] of strings)
    strings.set(
      key,
      resolve(value, (what) => doubts.add(what)),
    );

  const take: Take = (key) => {
    const value = strings.get(key) ?? "";
    strings.delete(key);
    return value;
  };

  const item = new Item(parsed, take("Title"), strings.get("URL"), strings.get("UserName"));
  for (const what of doubts) item.warn(what);
  for (const [key, field] of Object.entries(STANDARD_FIELDS)) item.add(field, take(key));

  // KeePass and its plug-ins each store a one-time password in a way of their own.
  item.addSeed(takeOtpString(take));
  item.addSeed(takeKeeTrayTotp(take));
  item.addSeed(takeBuiltInTotp(take));

  for (const [key, value] of strings) {
    const isUnusableSeed = /^(Time|Hmac)Otp-Secret/.test(key);
    if (isUnusableSeed) item.warn(`no codes can be made from "${key}". It is kept as a use-only field.`);
    // Keepass2Android keeps further URLs as KP2A_URL, KP2A_URL_1 and so on.
    const name = key.startsWith("KP2A_URL") ? "url" : key;
    item.add(name, value, isUnusableSeed ? "use_only" : "plain");
  }
  item.add("url", child(entry, "OverrideURL")?.text);
  item.add("folder", folder);
  item.add("tags", child(entry, "Tags")?.text);

  for (const binary of children(entry, "Binary")) {
    item.warn(`the attachment "${child(binary, "Key")?.text}" was left out.`);
  }
  if (child(child(entry, "History"), "Entry")) item.warn("its history was left out.");
}

function stringsOf(entry: Element): Map<string, string> {
  const strings = new Map<string, string>();
  for (const string of children(entry, "String")) {
    const value = child(string, "Value");
    if (value?.text && isProtected(value)) {
      throw new UnreadableFile(
        "The values in this XML are still encrypted. Export it from KeePass as KeePass XML (2.x).",
      );
    }
    strings.set(child(string, "Key")?.text ?? "", value?.text ?? "");
  }
  return strings;
}

/** The string `otp` holds a URI if KeePassXC wrote it, and a query such as `key=…&size=6` if KeeOtp did. */
function takeOtpString(take: Take): string {
  const otp = take("otp");
  if (otp.includes("://")) return otp;

  const query = new URLSearchParams(otp);
  const settings = {
    digits: query.get("size"),
    period: query.get("step"),
    algorithm: query.get("otpHashMode"),
    counter: query.get("counter"),
  };
  return otpauthUri(query.get("key"), settings, query.get("type")?.toLowerCase()) || otp;
}

/** Its settings are `PERIOD;DIGITS`, where S for the digits means Steam's codes. */
function takeKeeTrayTotp(take: Take): string {
  const [period, digits] = take("TOTP Settings").split(";");
  const settings = digits === "S" ? { period, encoder: "steam" } : { period, digits };
  return otpauthUri(take("TOTP Seed"), settings);
}

function takeBuiltInTotp(take: Take): string {
  const secret = take("TimeOtp-Secret-Base32");
  if (!secret) return "";
  return otpauthUri(secret, {
    digits: take("TimeOtp-Length"),
    period: take("TimeOtp-Period"),
    algorithm: take("TimeOtp-Algorithm").replace("HMAC-", ""),
  });
}

/** Returns "" if there is no secret. */
function otpauthUri(secret: string | null, settings: Record<string, string | null | undefined>, type = "totp"): string {
  if (!secret) return "";
  const query = new URLSearchParams({ secret });
  for (const [name, value] of Object.entries(settings)) {
    if (value) query.set(name, value);
  }
  return `otpauth://${type}/?${query}`;
}
