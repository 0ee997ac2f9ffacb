// Reads 1Password's 1PUX export. Its CSV export is read by table/csv.ts.
import { Item, type Parsed } from "../item.ts";
import { type Json, listOf, objectOf, textOf } from "../json.ts";

/** The ids of fields that become hardware-only: a card's code and PIN, and bank, passport and such numbers. */
const SENSITIVE_IDS = ["ccnum", "cvv", "pin", "number", "accountNo", "iban", "telephonePin", "recoveryPhrase"];

const ADDRESS_PARTS = ["street", "city", "state", "zip", "country"];

export function isOnePassword(root: Json): boolean {
  const vaults = listOf(root.accounts).flatMap((account) => listOf(account.vaults));
  const items = vaults.flatMap((vault) => listOf(vault.items)).map((source) => objectOf(source.item ?? source));
  if (items.length === 0) return vaults.some((vault) => "attrs" in vault);
  return items.some((item) => "overview" in item || "details" in item);
}

/** `root` is the file `export.data`, from inside the 1PUX archive. */
export function readOnePassword(root: Json): Parsed {
  const parsed: Parsed = { format: "1Password 1PUX", entries: [], warnings: [] };
  const vaults = listOf(root.accounts).flatMap((account) => listOf(account.vaults));
  for (const vault of vaults) {
    const vaultName = objectOf(vault.attrs).name;
    for (const source of listOf(vault.items)) addItem(parsed, objectOf(source.item ?? source), vaultName);
  }
  return parsed;
}

function addItem(parsed: Parsed, source: Json, vaultName: unknown): void {
  const overview = objectOf(source.overview);
  const details = objectOf(source.details);
  const item = new Item(parsed, overview.title, overview.url);

  const loginFields = listOf(details.loginFields);
  const loginValue = (role: string): unknown => loginFields.find(({ designation }) => designation === role)?.value;
  item.add("username", loginValue("username"));
  item.add("password", loginValue("password"));
  item.add("password", details.password);

  const urls = [overview.url, ...listOf(overview.urls).map(({ url }) => url)];
  for (const url of new Set(urls)) item.add("url", url);
  for (const { designation, name, id, value } of loginFields) item.add(designation || name || id, value);

  addSections(item, listOf(details.sections));
  item.add("notes", details.notesPlain);
  item.add("folder", vaultName);
  if (Array.isArray(overview.tags)) item.add("tags", overview.tags.join(", "));

  if (details.documentAttributes) warnOfAttachment(item, details.documentAttributes);
  if (details.passkey) item.warn("its passkey was left out.");
  if (listOf(details.passwordHistory).length > 0) item.warn("its earlier passwords were left out.");
}

/** Where two sections have a field of one title, each field gets its section's title in front. */
function addSections(item: Item, sections: Json[]): void {
  const fields = sections.flatMap(({ title, fields }) => listOf(fields).map((field) => ({ section: title, field })));
  const sectionsByTitle = new Map<unknown, Set<unknown>>();
  for (const { section, field } of fields) {
    sectionsByTitle.set(field.title, (sectionsByTitle.get(field.title) ?? new Set()).add(section));
  }
  for (const { section, field } of fields) {
    const isRepeated = section && (sectionsByTitle.get(field.title)?.size ?? 0) > 1;
    addField(item, isRepeated ? { ...field, title: `${section} ${field.title}` } : field);
  }
}

/** A field's value is an object with one key, which is its type. */
function addField(item: Item, field: Json): void {
  const name = field.title || field.id;
  const [type, value] = Object.entries(objectOf(field.value))[0] ?? [];

  if (type === "totp") {
    item.addSeed(value);
  } else if (type === "file" || field.file) {
    warnOfAttachment(item, value ?? field.file);
  } else if (type === "sshKey") {
    item.add(name, objectOf(value).privateKey, "l3");
  } else if (type === "email" && typeof value === "object") {
    item.add(name, objectOf(value).email_address);
  } else if (type === "address") {
    const parts = ADDRESS_PARTS.map((part) => textOf(objectOf(value)[part]));
    item.add(name, parts.filter(Boolean).join(", "));
  } else if (type === "date" && typeof value === "number") {
    // `toJSON` returns null for a time that is out of range.
    const day = new Date(value * 1000).toJSON()?.slice(0, 10);
    item.add(name, day ?? value);
  } else if (type === "monthYear") {
    // 203001 becomes 2030-01.
    item.add(name, textOf(value).replace(/^(\d{4})(\d\d)$/, "$1-$2"));
  } else {
    const isSensitive = type === "creditCardNumber" || SENSITIVE_IDS.includes(textOf(field.id));
    item.add(name, value, isSensitive ? "l3" : "plain");
  }
}

function warnOfAttachment(item: Item, file: unknown): void {
  item.warn(`the attachment "${objectOf(file).fileName}" was left out.`);
}
