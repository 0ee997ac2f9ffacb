import { SaxesParser } from "saxes";
import { Item, type Parsed } from "./item.ts";
import { FILE_LIMITS, UnreadableFile } from "./text.ts";

interface Element {
  name: string;
  attributes: Record<string, string>;
  text: string;
  children: Element[];
}

const STANDARD = { UserName: "username", Password: "password", URL: "url", Notes: "notes" };

function parseXml(text: string): Element {
  const open: Element[] = [{ name: "", attributes: {}, text: "", children: [] }];
  const top = (): Element => open.at(-1) as Element;
  const parser = new SaxesParser();
  const append = (piece: string): void => {
    top().text += piece;
  };
  parser.on("text", append);
  parser.on("cdata", append);
  parser.on("closetag", () => open.pop());
  parser.on("opentag", ({ name, attributes }) => {
    const element = { name, attributes: attributes as Element["attributes"], text: "", children: [] };
    top().children.push(element);
    if (open.push(element) > FILE_LIMITS.depth)
      throw new UnreadableFile(`The XML nests deeper than ${FILE_LIMITS.depth} levels.`);
  });
  parser.on("doctype", () => {
    throw new UnreadableFile("The XML has a DOCTYPE, which no KeePass export has.");
  });
  parser.on("error", () => {
    throw new UnreadableFile(`The XML is malformed on line ${parser.line}.`);
  });
  parser.write(text.trimStart()).close();
  return top();
}

const all = (parent: Element | undefined, name: string): Element[] =>
  parent?.children.filter((child) => child.name === name) ?? [];
const one = (parent: Element | undefined, name: string): Element | undefined => all(parent, name)[0];

export function readKeePass(text: string): Parsed {
  const file = one(parseXml(text), "KeePassFile");
  if (!file) throw new UnreadableFile("This XML is not a KeePass 2 export.");
  const parsed: Parsed = { format: "KeePass XML", entries: [], warnings: [] };
  const bin = one(one(file, "Meta"), "RecycleBinUUID")?.text.trim();
  const sizeOf = (group: Element): number =>
    all(group, "Group").reduce((sum, child) => sum + sizeOf(child), all(group, "Entry").length);

  const walk = (group: Element, path: string[]): void => {
    if (bin && one(group, "UUID")?.text.trim() === bin) {
      if (sizeOf(group) > 0) parsed.warnings.push(`The recycle bin was left out, with its entries: ${sizeOf(group)}.`);
      return;
    }
    if (one(group, "Notes")?.text)
      parsed.warnings.push(`The notes of the group "${one(group, "Name")?.text}" were left out.`);
    for (const entry of all(group, "Entry")) addEntry(parsed, entry, path.join("/"));
    for (const child of all(group, "Group")) walk(child, [...path, one(child, "Name")?.text ?? ""]);
  };
  for (const root of all(one(file, "Root"), "Group")) walk(root, []);
  return parsed;
}

function addEntry(parsed: Parsed, entry: Element, folder: string): void {
  const strings = new Map<string, string>();
  for (const string of all(entry, "String")) {
    const value = one(string, "Value");
    if (value?.text && value.attributes.Protected?.toLowerCase() === "true") {
      throw new UnreadableFile(
        "The values in this XML are still encrypted. Export it from KeePass as KeePass XML (2.x).",
      );
    }
    strings.set(one(string, "Key")?.text ?? "", value?.text ?? "");
  }
  const take = (key: string): string => {
    const value = strings.get(key) ?? "";
    strings.delete(key);
    return value;
  };
  const item = new Item(parsed, take("Title"), strings.get("URL"), strings.get("UserName"));
  if ([...strings.values()].some((value) => /\{REF:/i.test(value)))
    item.warn("refers to another entry with {REF:…}, which is kept as text.");
  for (const [key, field] of Object.entries(STANDARD)) item.add(field, take(key));
  for (const seed of seedsOf(take)) item.addSeed(seed);
  for (const [key, value] of strings) {
    const isSeed = /^(Time|Hmac)Otp-Secret/.test(key);
    if (isSeed) item.warn(`no codes can be made from "${key}". It is kept as a use-only field.`);
    item.add(key.startsWith("KP2A_URL") ? "url" : key, value, isSeed ? "use_only" : "plain");
  }
  item.add("url", one(entry, "OverrideURL")?.text);
  item.add("folder", folder);
  item.add("tags", one(entry, "Tags")?.text);
  for (const binary of all(entry, "Binary")) item.warn(`the attachment "${one(binary, "Key")?.text}" was left out.`);
  if (one(one(entry, "History"), "Entry")) item.warn("its history was left out.");
}

/** KeePassXC, KeeOtp, KeeTrayTOTP and KeePass itself each have a way of their own. */
function seedsOf(take: (key: string) => string): string[] {
  const uri = (secret: string | null, settings: Record<string, string | null | undefined>, type = "totp"): string => {
    const given = Object.entries({ secret, ...settings }).filter((pair): pair is [string, string] => Boolean(pair[1]));
    return secret ? `otpauth://${type}/?${new URLSearchParams(given)}` : "";
  };
  const otp = take("otp");
  const keeOtp = new URLSearchParams(otp.includes("://") ? "" : otp);
  const settings = {
    digits: keeOtp.get("size"),
    period: keeOtp.get("step"),
    algorithm: keeOtp.get("otpHashMode"),
    counter: keeOtp.get("counter"),
  };
  const native = take("TimeOtp-Secret-Base32");
  const [period, digits] = take("TOTP Settings").split(";");
  return [
    uri(keeOtp.get("key"), settings, keeOtp.get("type")?.toLowerCase()) || otp,
    uri(take("TOTP Seed"), digits === "S" ? { period, encoder: "steam" } : { period, digits }),
    native &&
      uri(native, {
        digits: take("TimeOtp-Length"),
        period: take("TimeOtp-Period"),
        algorithm: take("TimeOtp-Algorithm").replace("HMAC-", ""),
      }),
  ];
}
