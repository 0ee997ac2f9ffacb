// Reads files of `name = value` lines that are not .env files: those with [sections], such as AWS's, and .npmrc.
import { Item, type Parsed } from "../item.ts";
import { SOPS_REFUSAL } from "../refusals.ts";
import { expansionBudget, requireEntryCount, UnreadableFile } from "../text.ts";
import { textInBase64 } from "./tree.ts";

const SECTION = /^\[([^[\]"{},][^[\]]*)\]\s*(?:[#;].*)?$/;
const NPM_CREDENTIAL = /^(?:\/\/(\S+):)?(_authToken|_auth|_password|username|email|certfile|keyfile|always-auth)$/;
const NPM_SIGN = /^(\/\/\S+:[\w-]+|_auth(Token)?|_password|@[\w.-]+:registry)\s*=/;

interface Setting {
  section: string;
  name: string;
  value: string;
}

/** `lines` are trimmed, and none is empty or a # comment. */
export function isIni(lines: string[]): boolean {
  const [first = "", ...rest] = lines.filter((line) => !line.startsWith(";"));
  return SECTION.test(first) && rest.some((line) => /^[\w .-]+=/.test(line));
}

/** A .env file may hold an .npmrc as one of its values, and is known by its names in capitals. */
export function isNpmrc(lines: string[]): boolean {
  return lines.some((line) => NPM_SIGN.test(line)) && !lines.some((line) => /^(export |[A-Z][A-Z\d_]*=)/.test(line));
}

/** Each section becomes an entry. */
export function readIni(text: string, name: string): Parsed {
  const parsed: Parsed = { format: "INI", entries: [], warnings: [] };
  const settings = parseIni(text, parsed.warnings);
  if (settings.some(({ section, name }) => section === "sops" && name === "mac"))
    throw new UnreadableFile(SOPS_REFUSAL);

  const isAws = settings.some(({ name }) => /^(aws_|sso_|role_arn$)/i.test(name));
  if (isAws) parsed.format = "AWS credentials";
  const itemFor = itemsByTitle(parsed);
  for (const setting of settings) {
    const title = isAws ? `AWS ${setting.section.replace(/^profile\s+/, "")}` : `${name} ${setting.section}`;
    itemFor(title).addReadable(setting.name, setting.value);
  }
  return parsed;
}

/** Each registry becomes an entry, and the other settings make one more. */
export function readNpmrc(text: string, name: string): Parsed {
  const parsed: Parsed = { format: ".npmrc", entries: [], warnings: [] };
  const itemFor = itemsByTitle(parsed);
  for (const setting of parseIni(text, parsed.warnings)) {
    const [, registry, key = setting.name] = NPM_CREDENTIAL.exec(setting.name) ?? [];
    const item = itemFor(registry?.replace(/\/$/, "") ?? name);
    item.addReadable(key, setting.value);

    // npm wants these two in base64, and people want what is inside.
    const decoded = textInBase64(setting.value);
    const [, username, password] = /^([^:]*):(.*)$/s.exec(decoded ?? "") ?? [];
    if (key === "_password" && decoded) item.addReadable("password", decoded);
    if (key === "_auth" && password !== undefined) {
      item.addReadable("username", username);
      item.addReadable("password", password);
    }
  }
  return parsed;
}

function itemsByTitle(parsed: Parsed): (title: string) => Item {
  const items = new Map<string, Item>();
  return (title) => {
    const item = items.get(title) ?? new Item(parsed, title);
    items.set(title, item);
    return item;
  };
}

function parseIni(text: string, warnings: string[]): Setting[] {
  const settings = new Map<string, Setting>();
  const spend = expansionBudget();
  let section = "";
  /** A setting with no value, under which AWS indents further settings. */
  let parent: { name: string; indent: number } | undefined;

  for (const [index, fullLine] of text.split("\n").entries()) {
    const line = fullLine.trim();
    if (/^([#;]|$)/.test(line)) continue;
    const warn = (what: string): number => warnings.push(`Line ${index + 1} ${what}`);

    const heading = SECTION.exec(line)?.[1];
    if (heading !== undefined) {
      section = heading.trim();
      parent = undefined;
      continue;
    }
    const equals = line.indexOf("=");
    if (equals < 1) {
      throw new UnreadableFile(`Line ${index + 1} is not name = value. Start a remark with #, or remove the line.`);
    }

    const key = line.slice(0, equals).trim();
    const written = line.slice(equals + 1).trim();
    const indent = fullLine.search(/\S/);
    if (parent && indent <= parent.indent) parent = undefined;
    const name = parent ? `${parent.name}.${key}` : key;
    if (written === "") {
      parent ??= { name, indent };
      warn("has no value, and makes no field.");
      continue;
    }

    spend(section.length + name.length);
    const id = `${section}\n${name}`;
    if (settings.has(id) && !name.endsWith("[]")) warn("sets a name again. The last value counts.");
    settings.set(name.endsWith("[]") ? `${id}${index}` : id, { section, name, value: readValue(written, warn) });
    requireEntryCount(settings.size);
  }
  return [...settings.values()];
}

function readValue(written: string, warn: (what: string) => void): string {
  if (/\$\{\w/.test(written)) warn("refers to a variable, which is not filled in.");
  const quoted = /^(["'])(.*?)\1(?:\s+[#;].*)?$/.exec(written)?.[2];
  if (quoted?.includes("\\")) warn("has a backslash in quotes. It is kept, where some tools read an escape.");
  if (quoted === undefined && /\s[#;]/.test(written)) {
    warn("has a # or ; that is kept as part of the value, where some tools start a remark.");
  }
  return quoted ?? written;
}
