import { Item, type Json, listOf, objectOf, type Parsed } from "./item.ts";
import { UnreadableFile } from "./text.ts";

const SENSITIVE = ["number", "code", "ssn", "passportNumber", "licenseNumber", "privateKey", "pin"];

/** An item's own bookkeeping, and the parts that are read by name below. */
const KNOWN =
  /^(id|.*Ids?|.*Date|type|name|notes|favorite|reprompt|key|fields|login|secureNote|attachments|passwordHistory|object|edit|viewPassword)$/;

export function readBitwarden(root: Json): Parsed {
  if (root.encrypted === true) {
    throw new UnreadableFile(
      'This Bitwarden export is encrypted. Export again without encryption: choose ".json", not ".json (Encrypted)".',
    );
  }
  const parsed: Parsed = { format: "Bitwarden JSON", entries: [], warnings: [] };
  const folders = new Map([...listOf(root.folders), ...listOf(root.collections)].map(({ id, name }) => [id, name]));
  for (const source of listOf(root.items)) {
    if (source.deletedDate) {
      parsed.warnings.push(`${source.name}: is in Bitwarden's trash, and was left out.`);
      continue;
    }
    const login = objectOf(source.login);
    const uris = listOf(login.uris).map(({ uri }) => uri);
    const item = new Item(parsed, source.name, uris[0], login.username);
    item.add("username", login.username);
    item.add("password", login.password);
    for (const uri of uris) item.add("url", uri);
    item.addSeed(login.totp);
    // A card, an identity, an SSH key, or a kind of item that is newer than this code.
    for (const [key, part] of Object.entries(source).filter(([name]) => !KNOWN.test(name))) {
      const values = typeof part === "object" ? Object.entries(objectOf(part)) : [[key, part] as const];
      for (const [name, value] of values) item.add(name, value, SENSITIVE.includes(name) ? "l3" : "plain");
    }
    item.add("notes", source.notes);
    for (const { name, value } of listOf(source.fields)) item.add(name, value);
    for (const id of [source.folderId, ...(Array.isArray(source.collectionIds) ? source.collectionIds : [])])
      item.add("folder", folders.get(id));

    for (const { fileName } of listOf(source.attachments)) item.warn(`the attachment "${fileName}" was left out.`);
    if (listOf(login.fido2Credentials).length > 0) item.warn("its passkey was left out.");
    if (listOf(source.passwordHistory).length > 0) item.warn("its earlier passwords were left out.");
  }
  return parsed;
}
