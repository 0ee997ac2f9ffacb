// Tells which mutations a GraphQL request runs. Servers differ in what they accept, so a request counts as readable only
// if there is one way to read it.

import type { DocumentNode, SelectionSetNode } from "graphql/language/ast.js";
import { parse } from "graphql/language/parser.js";
import { SAFE_METHODS } from "../../protocol/broker/settings.ts";
import { fromUtf8 } from "../../protocol/bytes.ts";

/** This bounds the time that one request can cost. */
const MAX_TOKENS = 50_000;
const MAX_BATCH = 100;

const KNOWN_KEYS = ["query", "operationName", "variables", "extensions"];
/** The parameters by which the common servers name a query, whether by its text or as a persisted one. */
const NAMES_A_QUERY = /^(query|mutation|operation|extensions|id$|doc|hash|sha256|persist)/i;
const JSON_TYPE = /^(|text\/plain|application\/(json|graphql-response\+json))$/;
const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}:]/g;

export interface GraphqlRequest {
  method: string;
  search: string;
  headers: Headers;
  body: Uint8Array;
}

interface Operation {
  query?: unknown;
  operationName?: unknown;
  extensions?: unknown;
}

/** Returns the names of the mutations' fields, which is empty for a query. Returns undefined if it cannot be sure. */
export function mutationsIn(request: GraphqlRequest): string[] | undefined {
  try {
    return [...new Set(operationsIn(request).flatMap(mutationsOf))];
  } catch {
    return undefined;
  }
}

function refuseUnless(condition: boolean): asserts condition {
  if (!condition) throw new Error("The request can be read in more than one way.");
}

function operationsIn({ method, search, headers, body }: GraphqlRequest): Operation[] {
  // Some servers also divide a query string at semicolons.
  const names = [...new URLSearchParams(search.replaceAll(";", "&")).keys()];
  const urlNamesAQuery = names.some((name) => NAMES_A_QUERY.test(name));
  if (SAFE_METHODS.includes(method) && body.length === 0) {
    if (!urlNamesAQuery) return [];
    refuseUnless(new Set(names).size === names.length);
    return [Object.fromEntries(new URLSearchParams(search))];
  }

  refuseUnless(!urlNamesAQuery && !headers.has("Content-Encoding"));
  const [type = "", ...parameters] = (headers.get("Content-Type") ?? "").toLowerCase().split(/\s*;\s*/);
  refuseUnless(parameters.every((parameter) => /^charset="?utf-?8"?$/.test(parameter)));
  const text = fromUtf8(body);
  if (type === "application/graphql") return [{ query: text }];

  // curl labels JSON as a form unless told otherwise. Without an `&`, a server that read it as one would find no query.
  refuseUnless(JSON_TYPE.test(type) || (type === "application/x-www-form-urlencoded" && !/[&;]/.test(text)));
  const operations: Operation[] = [JSON.parse(text)].flat();
  refuseUnless(operations.length > 0 && operations.length <= MAX_BATCH);

  // Of two keys with one name, some servers take the first and others the last.
  refuseUnless(outermostKeyCount(text) === operations.flatMap((operation) => Object.keys(operation)).length);
  return operations;
}

function outermostKeyCount(json: string): number {
  let depth = 0;
  let count = 0;
  for (const [token] of json.matchAll(JSON_TOKEN)) {
    if (token === "{") depth++;
    if (token === "}") depth--;
    if (token === ":" && depth === 1) count++;
  }
  return count;
}

function mutationsOf(operation: Operation): string[] {
  const { query, operationName, extensions } = operation;
  // Any other key may name a persisted query, or be `query` in another letter case.
  refuseUnless(Object.keys(operation).every((key) => KNOWN_KEYS.includes(key)));
  refuseUnless(typeof query === "string" && !/persist|hash|\\/i.test(textOf(extensions)));

  const document = parse(query, { noLocation: true, maxTokens: MAX_TOKENS });
  const all = document.definitions.filter((definition) => definition.kind === "OperationDefinition");
  const chosen = operationName ? all.filter(({ name }) => name?.value === operationName) : all;
  refuseUnless(chosen.length > 0);

  const mutations = chosen.filter((definition) => definition.operation === "mutation");
  return mutations.flatMap(({ selectionSet }) => {
    const fields = fieldsOf(selectionSet, document, new Set());
    refuseUnless(fields.length > 0);
    return fields;
  });
}

function textOf(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value ?? null);
}

/** The fields at the top of a selection, by their real names and not their aliases, through any fragments. */
function fieldsOf({ selections }: SelectionSetNode, document: DocumentNode, visited: Set<string>): string[] {
  return selections.flatMap((selection) => {
    if (selection.kind === "Field") return [selection.name.value];
    if (selection.kind === "InlineFragment") return fieldsOf(selection.selectionSet, document, visited);

    const name = selection.name.value;
    if (visited.has(name)) return [];
    visited.add(name);
    const fragments = document.definitions.filter((definition) => definition.kind === "FragmentDefinition");
    const named = fragments.filter((fragment) => fragment.name.value === name);
    refuseUnless(named.length > 0);
    return named.flatMap((fragment) => fieldsOf(fragment.selectionSet, document, visited));
  });
}
