// Tells the shape of a JSON, YAML or TOML document, and hands it to that shape's reader.

import { readCovault } from "../covault.ts";
import { Item, type Parsed } from "../item.ts";
import { isMap, type Json, objectOf } from "../json.ts";
import { isBitwarden, readBitwarden } from "../managers/bitwarden.ts";
import { isOnePassword, readOnePassword } from "../managers/onepassword.ts";
import { encryptedPartsOf, refuseEncryptedDocument } from "../refusals.ts";
import { budget, FILE_LIMITS, UnreadableFile } from "../text.ts";
import { readAuthenticator } from "./authenticators.ts";
import { isKubernetes, readKubernetes } from "./kubernetes.ts";
import { holdsLogins, readLogins } from "./logins.ts";
import { readMcp } from "./mcp.ts";
import { markSeeds } from "./seeds.ts";
import { readAwsSecrets, readVariables, readVault } from "./stores.ts";
import { BadSyntax, parseJson, parseToml, parseYaml, tooDeep } from "./syntax.ts";
import { addUnlessPersonal, addValues, leavesOf, requireFewNamedChars } from "./tree.ts";

/** `JSON.parse` cannot be stopped, and a small zip file can hold more values than fit in memory. */
const MAX_EXPORT_VALUES = 10_000_000;

export async function readJson(text: string, name: string): Promise<Parsed> {
  const known = readKnownExport(objectOf(tryJson(text)));
  if (known) return known;

  const documents = await parseJson(text);
  const parsed: Parsed = { format: "JSON", entries: [], warnings: [] };
  if (documents.length > 1 || !isKeyFile(documents[0])) return readDocuments(parsed, documents, name);

  // Most programs want the file whole, and some want its parts.
  const key = objectOf(documents[0]);
  parsed.format = "service account's key";
  addValues(parsed, name, key).addReadable("json", text);
  return parsed;
}

export async function readYaml(text: string, name: string): Promise<Parsed> {
  const parsed: Parsed = { format: "YAML", entries: [], warnings: [] };
  const documents = await parseYaml(text, parsed.warnings);
  if (documents.some((document) => typeof document !== "object")) {
    throw new BadSyntax("The YAML has text with no name. Write each value as `name: value`.");
  }
  return readDocuments(parsed, documents, name);
}

export async function readToml(text: string, name: string): Promise<Parsed> {
  const document = await parseToml(text);
  if (nestsTooDeep(document, 1)) throw tooDeep("TOML");
  return readDocuments({ format: "TOML", entries: [], warnings: [] }, [document], name);
}

/** Password managers' exports are large and strict JSON, so the faster parser reads them. */
function tryJson(text: string): unknown {
  requireFewValues(text);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (nestsTooDeep(value, 1)) throw tooDeep("JSON");
  return value;
}

/** Counts the commas and opening brackets outside strings, since each value follows one. */
function requireFewValues(json: string): void {
  if (json.length <= MAX_EXPORT_VALUES) return;
  const spend = budget(MAX_EXPORT_VALUES, `The JSON has over ${MAX_EXPORT_VALUES} values. Split it.`);
  let isInString = false;
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (char === "\\") at++;
    else if (char === '"') isInString = !isInString;
    else if (!isInString && (char === "," || char === "[" || char === "{")) spend(1);
  }
}

function nestsTooDeep(node: unknown, depth: number): boolean {
  if (typeof node !== "object" || node === null) return false;
  if (depth > FILE_LIMITS.depth) return true;
  return Object.values(node).some((child) => nestsTooDeep(child, depth + 1));
}

function readKnownExport(root: Json): Parsed | undefined {
  if ("covault_export" in root) return readCovault(root);
  if (isOnePassword(root)) return readOnePassword(root);
  return isBitwarden(root) ? readBitwarden(root) : undefined;
}

function isKeyFile(document: unknown): boolean {
  const { type, private_key, client_email, refresh_token, kty, d } = objectOf(document);
  return Boolean(
    (private_key && (type || client_email)) || (type === "authorized_user" && refresh_token) || (kty && d),
  );
}

async function readDocuments(parsed: Parsed, documents: unknown[], name: string): Promise<Parsed> {
  requireFewNamedChars(documents);
  for (const document of documents) {
    refuseEncryptedDocument(objectOf(document));
    parsed.warnings.push(...encryptedPartsOf(document));
  }

  if (documents.flat().some(isKubernetes)) {
    readKubernetes(parsed, documents.flat(), name);
  } else if (documents.length > 1 && documents.every((document) => holdsLogins({ list: [document] }))) {
    await readDocument(parsed, documents, name);
  } else {
    for (const [index, document] of documents.entries()) {
      await readDocument(parsed, document, documents.length > 1 ? `${name} ${index + 1}` : name);
    }
  }

  if (parsed.entries.every(({ fields }) => fields.length === 0)) {
    throw new UnreadableFile([`The file is ${parsed.format} with no values to import.`, ...parsed.warnings].join(" "));
  }
  return parsed;
}

/** Tries the shapes from the surest sign to the weakest. */
async function readDocument(parsed: Parsed, document: unknown, name: string): Promise<void> {
  if (await readAwsSecrets(parsed, document, name)) return;
  if (readMcp(parsed, document) || readAuthenticator(parsed, document)) return;
  if (!holdsListOfLogins(objectOf(document).data) && readVault(parsed, document, name)) return;
  if (readVariables(parsed, document, name)) return;

  markSeeds(document);
  if (holdsLogins(document)) readLogins(parsed, document, name);
  else addPlainTree(parsed, document, name);
}

/** Many an API wraps its answer in `data`, as Vault does. */
function holdsListOfLogins(data: unknown): boolean {
  return isMap(data) && Object.values(data).some((child) => Array.isArray(child) && holdsLogins({ child }));
}

function addPlainTree(parsed: Parsed, document: unknown, title: string): void {
  const item = new Item(parsed, title);
  for (const { path, value } of leavesOf(document)) addUnlessPersonal(item, path, value);
}
