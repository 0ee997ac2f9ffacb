// Reads what secret stores print. Each reader knows one shape, and returns false for a document of any other.
import { Item, type Parsed } from "../item.ts";
import { isMap, type Json, listOf, objectOf, textOf } from "../json.ts";
import { UnreadableFile } from "../text.ts";
import { parseJson } from "./syntax.ts";
import { addBase64, addUnlessPersonal, addValues, isVariableName, warnOfOtherKeys } from "./tree.ts";

const NAME_KEYS = ["secretKey", "key", "name", "Key", "Name"];
/** Doppler's `computed` is `raw` with its references filled in. */
const VALUE_KEYS = ["secretValue", "computed", "value", "Value", "raw"];
/** What a store notes about a variable. A record with any other key may be something else, such as a login. */
const BOOKKEEPING =
  /^(_?id|__v|arn|version|workspace|environment.*|.*type|.*visibility|.*(date|at|id)|secretPath|sensitive|enabled|protected|masked|hidden|slotSetting|skipMultilineEncoding|secretValueHidden|isRotatedSecret)$/i;
const REMARK = /^(note|comment|secretComment|description|tags|secretMetadata|secretReminder.*)$/i;

/** AWS Secrets Manager: the answer of `get-secret-value`, a list of those, or that of `batch-get-secret-value`. */
export async function readAwsSecrets(parsed: Parsed, document: unknown, name: string): Promise<boolean> {
  const { SecretValues, SecretList, Errors, NextToken } = objectOf(document);
  if (Array.isArray(SecretList)) {
    throw new UnreadableFile(
      "This list of AWS secrets has no values. Use `aws secretsmanager batch-get-secret-value`.",
    );
  }
  const secrets = listOf([SecretValues ?? document].flat());
  const hasValue = (secret: Json): boolean => "SecretString" in secret || "SecretBinary" in secret;
  if (!Array.isArray(SecretValues) && !secrets.some(hasValue)) return false;

  parsed.format = "AWS Secrets Manager";
  for (const secret of secrets) {
    const title = secret.Name ?? secret.ARN ?? name;
    if (!hasValue(secret)) parsed.warnings.push(`${title}: has no value, and was left out.`);
    else if (secret.SecretBinary) addBase64(new Item(parsed, title), "value", textOf(secret.SecretBinary));
    else addValues(parsed, title, await mapOrText(secret.SecretString));
  }
  for (const { SecretId, ErrorCode } of listOf(Errors)) {
    parsed.warnings.push(`${SecretId}: AWS did not return it (${ErrorCode}).`);
  }
  if (NextToken) parsed.warnings.push("AWS has more secrets than this file holds. Fetch the next page too.");
  return true;
}

/** AWS's console stores its pairs of keys and values as a JSON object. Any other text is one value. */
async function mapOrText(secret: unknown): Promise<unknown> {
  if (typeof secret !== "string") return secret;
  const [map, ...more] = await parseJson(secret).catch(() => []);
  return isMap(map) && more.length === 0 && Object.keys(map).length > 0 ? map : secret;
}

/** Vault and OpenBao. Version 2 of the key-value engine wraps the values once more, beside their metadata. */
export function readVault(parsed: Parsed, document: unknown, name: string): boolean {
  const root = objectOf(document);
  const isAnswer = "lease_duration" in root || "request_id" in root || Object.keys(root).join() === "data";
  const body = isAnswer ? root.data : root;
  if (!isMap(body)) return false;
  const isVersion2 = Object.keys(body).sort().join() === "data,metadata" && "version" in objectOf(body.metadata);
  if (!isAnswer && !isVersion2) return false;

  const values = isVersion2 ? body.data : body;
  if (!isMap(values)) {
    throw new UnreadableFile("This version of the Vault secret is deleted. Fetch another, with -version.");
  }
  parsed.format = "Vault secret";
  addValues(parsed, name, values);
  warnOfOtherKeys(parsed, [root], /^(data|metadata|request_id|lease_.*|renewable|mount_type|warnings|wrap_info)$/);
  warnOfOtherKeys(parsed, isVersion2 ? [objectOf(body.metadata)] : [], /^(?!custom_metadata$)/);
  return true;
}

/** Variables as records: Infisical's and Parameter Store's lists of names and values, and Doppler's map by name. */
export function readVariables(parsed: Parsed, document: unknown, name: string): boolean {
  const root = isMap(document) ? document : {};
  const wrapper = ["secrets", "secret", "variables", "values", "Parameters", "Parameter"].find((key) => root[key]);
  const imported = listOf(root.imports).flatMap(({ secrets }) => listOf(secrets));
  const records = [...recordsIn(wrapper ? root[wrapper] : document), ...imported];
  if (records.length === 0 || !records.every((record) => isVariable(record) || isListedVariable(record))) return false;

  // A file with more than variables is read whole, as a plain tree.
  const others = wrapper ? Object.keys(root).filter((key) => key !== wrapper) : [];
  if (!others.every((key) => /^(success|imports|id|name|_postman.*|InvalidParameters|NextToken)$/.test(key))) {
    return false;
  }

  parsed.format = "list of variables";
  const item = new Item(parsed, name);
  const seen = new Set<string>();
  for (const record of records) {
    const variable = textOf(firstOf(record, NAME_KEYS));
    const value = firstOf(record, VALUE_KEYS);
    if (value === undefined || record.secretValueHidden === "true") {
      item.warn(`the file hides the value of "${variable}", so it was left out.`);
      continue;
    }
    if (seen.has(variable)) item.warn(`"${variable}" is set more than once. Each later value gets a number.`);
    seen.add(variable);
    addUnlessPersonal(item, [variable], textOf(value));
  }
  warnOfOtherKeys(
    parsed,
    records,
    new RegExp(`^(${[...NAME_KEYS, ...VALUE_KEYS].join("|")})$|${BOOKKEEPING.source}`, "i"),
  );
  if (wrapper) warnOfOtherKeys(parsed, [root], /^(?!InvalidParameters$|NextToken$)/);
  return true;
}

function recordsIn(node: unknown): Json[] {
  if (Array.isArray(node)) return listOf(node);
  if (!isMap(node)) return [];
  return isVariable(node) ? [node] : Object.entries(node).map(([key, record]) => ({ key, ...objectOf(record) }));
}

function isVariable(record: Json): boolean {
  const keys = Object.keys(record);
  const names = keys.filter((key) => NAME_KEYS.includes(key));
  const values = keys.filter((key) => VALUE_KEYS.includes(key));
  const hasOneValue = values.length === 1 || (values.length === 2 && values.includes("raw"));
  const isKnown = (key: string): boolean =>
    names.includes(key) || values.includes(key) || BOOKKEEPING.test(key) || REMARK.test(key);
  const isScalarName = typeof firstOf(record, NAME_KEYS) === "string";
  return names.length === 1 && isScalarName && hasOneValue && keys.every(isKnown);
}

/** A store may add keys that are not known here. Its own words, or a name in capitals, still tell a variable. */
function isListedVariable(record: Json): boolean {
  if ("secretKey" in record && "secretValue" in record) return true;
  const hasLogin = Object.keys(record).some((key) => /pass|user|otp/i.test(key));
  return !hasLogin && "value" in record && "workspace" in record && isVariableName(record.key);
}

function firstOf(record: Json, keys: string[]): unknown {
  return keys.map((key) => record[key]).find((value) => value !== undefined && value !== null);
}
