import { Item, type Json, listOf, objectOf, type Parsed, textOf } from "./item.ts";

/** By a field's id: a card's code and PIN, and bank, passport, licence and social security numbers. */
const SENSITIVE_IDS = ["ccnum", "cvv", "pin", "number", "accountNo", "iban", "telephonePin", "recoveryPhrase"];

/** `export.data`, from inside a 1PUX file. */
export function readOnePassword(root: Json): Parsed {
  const parsed: Parsed = { format: "1Password 1PUX", entries: [], warnings: [] };
  for (const vault of listOf(root.accounts).flatMap(({ vaults }) => listOf(vaults))) {
    for (const source of listOf(vault.items))
      addItem(parsed, objectOf(source.item ?? source), objectOf(vault.attrs).name);
  }
  return parsed;
}

function addItem(parsed: Parsed, source: Json, vaultName: unknown): void {
  const [overview, details] = [objectOf(source.overview), objectOf(source.details)];
  const item = new Item(parsed, overview.title, overview.url);
  const logins = listOf(details.loginFields);
  for (const role of ["username", "password"])
    item.add(role, logins.find(({ designation }) => designation === role)?.value);
  item.add("password", details.password);
  for (const url of new Set([overview.url, ...listOf(overview.urls).map((one) => one.url)])) item.add("url", url);
  for (const { designation, name, id, value } of logins) item.add(designation || name || id, value);
  const fields = listOf(details.sections).flatMap((section) =>
    listOf(section.fields).map((field) => ({ section: section.title, field })),
  );
  for (const { section, field } of fields) {
    const repeated = section && fields.some((other) => other.section !== section && other.field.title === field.title);
    addField(item, repeated ? { ...field, title: `${section} ${field.title}` } : field);
  }
  item.add("notes", details.notesPlain);
  item.add("folder", vaultName);
  if (Array.isArray(overview.tags)) item.add("tags", overview.tags.join(", "));

  if (details.documentAttributes)
    item.warn(`the attachment "${objectOf(details.documentAttributes).fileName}" was left out.`);
  if (details.passkey) item.warn("its passkey was left out.");
  if (listOf(details.passwordHistory).length > 0) item.warn("its earlier passwords were left out.");
}

/** A field's value is an object with one key, which is its type. */
function addField(item: Item, field: Json): void {
  const name = field.title || field.id;
  const [type, value] = Object.entries(objectOf(field.value))[0] ?? [];
  const parts = objectOf(value);
  if (type === "totp") item.addSeed(value);
  else if (type === "file" || field.file)
    item.warn(`the attachment "${objectOf(value ?? field.file).fileName}" was left out.`);
  else if (type === "sshKey") item.add(name, parts.privateKey, "l3");
  else if (type === "email" && typeof value === "object") item.add(name, parts.email_address);
  else if (type === "address")
    item.add(
      name,
      ["street", "city", "state", "zip", "country"]
        .map((part) => textOf(parts[part]))
        .filter(Boolean)
        .join(", "),
    );
  else if (type === "date" && typeof value === "number")
    item.add(name, new Date(value * 1000).toJSON()?.slice(0, 10) ?? value);
  else if (type === "monthYear") item.add(name, textOf(value).replace(/^(\d{4})(\d\d)$/, "$1-$2"));
  else item.add(name, value, type === "creditCardNumber" || SENSITIVE_IDS.includes(textOf(field.id)) ? "l3" : "plain");
}
