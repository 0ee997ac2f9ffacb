// Reads a password manager's JSON or YAML that has no reader of its own. Everything goes through `Item.add`, which
// keeps seeds, cards and private keys from being readable.
import { Item, type Parsed } from "../item.ts";
import { isMap, type Json, objectOf, textOf } from "../json.ts";
import { holdsSeed, isForOwnerOnly, isSeed } from "../sensitive.ts";
import { childrenOf, type Leaf, type Path } from "./tree.ts";

const TITLE = /^(title|name|label|site|service|account)$/i;
/** These name a login that has no title. */
const SECOND_TITLE = /^(nick[ _]?name|issuer[ _]?(name)?|(display|account|service|site)[ _]?name)$/i;
const STANDARD_FIELDS: [name: string, key: RegExp][] = [
  ["password", /^(login[ _]?)?(pass(word|wd|wort)?|pwd?)$/i],
  ["username", /^((login|item)[ _]?)?(user[ _]?(name)?|login)$/i],
  ["url", /^(login[ _]?)?(ur[li]s?|website)$/i],
  ["notes", /^(notes?|comments?)$/i],
];

/** Whether the document is a list of records, has a list of logins somewhere, or has logins by their titles. */
export function holdsLogins(document: unknown): boolean {
  if (Array.isArray(document)) return document.some(isMap);
  return isLoginWithSeed(document) || findLogins(document, [], []).length > 0;
}

export function readLogins(parsed: Parsed, document: unknown, name: string): void {
  parsed.format = "list of logins";
  const rest: Leaf[] = [];
  const logins = isLoginWithSeed(document) ? [{ path: [], record: document }] : findLogins(document, [], rest);
  for (const { path, record } of logins) addLogin(parsed, record, path, name);

  // What stands outside the logins may be a secret too, so it is kept.
  const filled = rest.filter(({ value }) => value !== "");
  if (filled.length === 0) return;
  const item = new Item(parsed, name);
  item.warn("holds the values that belong to no login.");
  for (const { path, value } of filled) item.add(path.join("."), value, kindOf(path, value));
}

interface Login {
  path: Path;
  record: unknown;
}

/** Returns the logins under `node`, and adds every other value to `rest`. */
function findLogins(node: unknown, path: Path, rest: Leaf[]): Login[] {
  if (typeof node !== "object" || node === null) rest.push({ path, value: textOf(node) });
  const children = childrenOf(node);
  const records = children.map(([, child]) => child).filter(isMap);
  const isList = Array.isArray(node)
    ? path.length === 0 || records.some(ownsSecret)
    : records.some(isLoginWithSeed) || (records.length > 1 && records.every(isWebLogin));

  return children.flatMap(([key, child]) => {
    const login = { path: [...path, key], record: child };
    const isMember = isList && isMap(child);
    if (isMember && ownsSecret(child)) return [login];

    // A member with logins inside is a folder. One with none, such as a note, is an entry too.
    const restBefore = rest.length;
    const inside = findLogins(child, login.path, rest);
    if (!isMember || inside.length > 0) return inside;
    rest.length = restBefore;
    return [login];
  });
}

/** A folder has secrets only in a list of records, and a login has one of its own. */
function ownsSecret(record: Json): boolean {
  return fieldsOf(record).some(({ path, value }) => {
    const name = String(path.at(-1));
    const isOwn = path.every((step) => typeof step === "string");
    return isOwn && (standardName(name) === "password" || isSensitive(name, value));
  });
}

function isSensitive(name: string, value: string): boolean {
  const naming = { name, title: "" };
  return value !== "" && (isSeed(naming, value) || holdsSeed(naming, value) || isForOwnerOnly(naming, value));
}

function isLoginWithSeed(node: unknown): boolean {
  const own = isMap(node) ? Object.entries(node).filter(([, value]) => typeof value === "string") : [];
  const hasPassword = own.some(([key]) => key !== key.toUpperCase() && standardName(key) === "password");
  return hasPassword && own.some(([name, value]) => holdsSeed({ name, title: "" }, textOf(value)));
}

function isWebLogin(record: Json): boolean {
  const names = Object.keys(record).map(standardName);
  return names.includes("password") && names.includes("username") && !("host" in record);
}

function standardName(key: string): string | undefined {
  return STANDARD_FIELDS.find(([, pattern]) => pattern.test(key))?.[0];
}

/** Like `leavesOf`, but a custom field such as `{"label": "PIN", "value": "1"}` is one value, named by its label. */
function fieldsOf(node: unknown, path: Path = []): Leaf[] {
  if (typeof node !== "object" || node === null) return [{ path, value: textOf(node) }];
  const { label, name, title, key, type, value } = objectOf(node);
  const fieldName = [label, name, title, key, type].find((text) => typeof text === "string" && text !== "");
  const isCustomField = typeof path.at(-1) === "number" && typeof value === "string" && fieldName !== undefined;
  const hasPassword = Object.keys(node).some((other) => standardName(other) === "password");
  if (isCustomField && !hasPassword) {
    return [{ path: [...path.slice(0, -1), textOf(type === "totp" ? type : fieldName)], value }];
  }
  return childrenOf(node).flatMap(([step, child]) => fieldsOf(child, [...path, step]));
}

function addLogin(parsed: Parsed, record: unknown, at: Path, fallback: string): void {
  // The shallowest value of a name comes first, so an earlier password never takes the place of the current one.
  const fields = fieldsOf(record).sort((a, b) => a.path.length - b.path.length);
  const keyOf = ({ path }: Leaf): string => path.findLast((step) => typeof step === "string") ?? "value";
  const standardValue = (name: string): string | undefined =>
    fields.find((f) => standardName(keyOf(f)) === name)?.value;

  const keyInMap = typeof at.at(-1) === "string" ? at.at(-1) : undefined;
  const filledUnder = (key: RegExp): Leaf | undefined => fields.find((field) => field.value && key.test(keyOf(field)));
  const title = keyInMap ? undefined : (filledUnder(TITLE) ?? filledUnder(SECOND_TITLE));
  const item = new Item(parsed, keyInMap ?? title?.value, standardValue("url"), standardValue("username") ?? fallback);
  for (const field of fields) {
    if (field === title) continue;
    const key = keyOf(field);
    const isEarlier = field.path.some((step) => /history/i.test(String(step)));
    item.add(isEarlier ? `earlier ${key}` : (standardName(key) ?? key), field.value, kindOf(field.path, field.value));
  }
}

/** A key such as `secret` or `number` says what it is only together with the key above it. */
function kindOf(path: Path, value: string): "plain" | "use_only" | "l3" {
  const keys = path.filter((step) => typeof step === "string");
  const names = [keys.slice(-1).join(), keys.slice(-2).join(" ")];
  if (names.some((name) => isForOwnerOnly({ name, title: "" }, value)) && standardName(names[0] ?? "") === undefined) {
    return "l3";
  }
  return isSeed({ name: keys.join(" ") }, value) ? "use_only" : "plain";
}
