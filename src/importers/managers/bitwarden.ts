// Reads Bitwarden's JSON export. Its CSV export is read by table/csv.ts.
import { Item, type Parsed } from "../item.ts";
import { type Json, listOf, objectOf } from "../json.ts";
import { UnreadableFile } from "../text.ts";

/** The values of a card, an identity or an SSH key that become hardware-only. */
const SENSITIVE = ["number", "code", "ssn", "passportNumber", "licenseNumber", "privateKey", "pin"];

/** An item's own bookkeeping, and the parts that `addItem` reads by name. */
const KNOWN_KEY =
  /^(id|.*Ids?|.*Date|type|name|notes|favorite|reprompt|key|fields|login|secureNote|attachments|passwordHistory|object|edit|viewPassword)$/;
const KNOWN_LOGIN_KEY = /^(username|password|uris|totp|fido2Credentials|.*Date|autofillOnPageLoad)$/;

/** Many files have `items`. Bitwarden's have a numbered type, with a part to match or Bitwarden's own bookkeeping. */
export function isBitwarden(root: Json): boolean {
  if (root.encrypted === true && "encKeyValidation_DO_NOT_EDIT" in root) return true;
  if (!Array.isArray(root.items)) return false;
  if (root.items.length === 0) return "encrypted" in root || "folders" in root || "collections" in root;

  const marks = ["secureNote", "card", "identity", "sshKey", "reprompt", "folderId", "collectionIds"];
  const isItem = (item: Json): boolean => typeof item.type === "number" && marks.some((key) => key in item);
  const hasPart = ({ login, card }: Json): boolean =>
    "number" in objectOf(card) || ["uris", "password", "totp"].some((key) => key in objectOf(login));
  return listOf(root.items).some(
    (item) => isItem(item) || ("name" in item && (hasPart(item) || "deletedDate" in item)),
  );
}

export function readBitwarden(root: Json): Parsed {
  if (root.encrypted === true) {
    throw new UnreadableFile(
      'This Bitwarden export is encrypted. Export again without encryption: choose ".json", not ".json (Encrypted)".',
    );
  }
  const parsed: Parsed = { format: "Bitwarden JSON", entries: [], warnings: [] };
  const folders = [...listOf(root.folders), ...listOf(root.collections)];
  const folderNames = new Map(folders.map(({ id, name }) => [id, name]));

  for (const source of listOf(root.items)) {
    if (source.deletedDate) parsed.warnings.push(`${source.name}: is in Bitwarden's trash, and was left out.`);
    else addItem(parsed, source, folderNames);
  }
  return parsed;
}

function addItem(parsed: Parsed, source: Json, folderNames: Map<unknown, unknown>): void {
  const login = objectOf(source.login);
  const uris = listOf(login.uris).map(({ uri }) => uri);
  const item = new Item(parsed, source.name, uris[0], login.username);

  item.add("username", login.username);
  item.add("password", login.password);
  for (const uri of uris) item.add("url", uri);
  item.addSeed(login.totp);
  for (const [key, value] of Object.entries(login)) {
    if (!KNOWN_LOGIN_KEY.test(key)) item.add(key, value);
  }
  addOtherParts(item, source);
  item.add("notes", source.notes);
  for (const { name, value } of listOf(source.fields)) item.add(name, value);

  const collectionIds = Array.isArray(source.collectionIds) ? source.collectionIds : [];
  for (const id of [source.folderId, ...collectionIds]) item.add("folder", folderNames.get(id));

  for (const { fileName } of listOf(source.attachments)) item.warn(`the attachment "${fileName}" was left out.`);
  if (listOf(login.fido2Credentials).length > 0) item.warn("its passkey was left out.");
  if (listOf(source.passwordHistory).length > 0) item.warn("its earlier passwords were left out.");
}

/** Adds the values of a card, an identity, an SSH key, or a kind of item that is newer than this code. */
function addOtherParts(item: Item, source: Json): void {
  for (const [key, part] of Object.entries(source)) {
    if (KNOWN_KEY.test(key)) continue;
    const values = typeof part === "object" ? objectOf(part) : { [key]: part };
    for (const [name, value] of Object.entries(values)) {
      item.add(name, value, SENSITIVE.includes(name) ? "l3" : "plain");
    }
  }
}
