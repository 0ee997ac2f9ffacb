// Tells which mutations a GraphQL request runs, and which fields it selects. Servers differ in what they accept, so a
// request counts as readable only if there is one way to read it.

import type { DocumentNode } from "graphql/language/ast.js";
import { parse } from "graphql/language/parser.js";
import { SAFE_METHODS } from "../../protocol/broker/settings.ts";
import { fromUtf8 } from "../../protocol/bytes.ts";
import { readJson } from "./json-body.ts";
import type { CallContent } from "./parameters.ts";

/** This is for all the documents of a batch together, and bounds the time that one request can cost. */
const MAX_TOKENS = 50_000;
const MAX_BATCH = 100;

const KNOWN_KEYS = ["query", "operationName", "variables", "extensions"];
/** The parameters by which the common servers name a query, whether by its text or as a persisted one. */
const NAMES_A_QUERY = /^(query|mutation|operation|extensions|id$|doc|hash|sha256|persist)/i;
const JSON_TYPE = /^(|text\/plain|application\/(json|graphql-response\+json))$/;

interface Operation {
  query?: unknown;
  operationName?: unknown;
  extensions?: unknown;
}

export interface GraphqlNames {
  /** The fields of the mutations. It is empty for a query. */
  mutations: string[];
  /** Every field that the request selects, at any depth. */
  fields: string[];
}

/** Returns undefined if it cannot be sure. */
export function graphqlNamesIn(request: CallContent): GraphqlNames | undefined {
  const mutations = new Set<string>();
  const fields = new Set<string>();
  let maxTokens = MAX_TOKENS;
  try {
    for (const operation of operationsIn(request)) {
      const document = parse(queryOf(operation), { noLocation: true, maxTokens });
      maxTokens -= document.tokenCount ?? maxTokens;
      for (const name of mutationsOf(document, operation.operationName)) mutations.add(name);
      for (const name of fieldsOf(document)) fields.add(name);
    }
  } catch {
    return undefined;
  }
  return { mutations: [...mutations], fields: [...fields] };
}

function refuseUnless(condition: boolean): asserts condition {
  if (!condition) throw new Error("The request can be read in more than one way.");
}

function operationsIn({ method, search, headers, body }: CallContent): Operation[] {
  // Some servers also divide a query string at semicolons.
  const names = [...new URLSearchParams(search.replaceAll(";", "&")).keys()];
  const urlNamesAQuery = names.some((name) => NAMES_A_QUERY.test(name));
  if (SAFE_METHODS.includes(method) && body.length === 0) {
    if (!urlNamesAQuery) return [];
    refuseUnless(new Set(names).size === names.length);
    return [Object.fromEntries(new URLSearchParams(search))];
  }

  refuseUnless(!urlNamesAQuery && !headers.has("Content-Encoding"));
  const contentType = (headers.get("Content-Type") ?? "").toLowerCase();
  const [type = "", ...parameters] = contentType.split(";").map((piece) => piece.trim());
  refuseUnless(parameters.every((parameter) => /^charset="?utf-?8"?$/.test(parameter)));
  const text = fromUtf8(body);
  if (type === "application/graphql") return [{ query: text }];

  // curl labels JSON as a form unless told otherwise. Without an `&`, a server that read it as one would find no query.
  refuseUnless(JSON_TYPE.test(type) || (type === "application/x-www-form-urlencoded" && !/[&;]/.test(text)));
  const operations = [readJson(text, MAX_BATCH * KNOWN_KEYS.length) ?? []].flat();
  refuseUnless(operations.length > 0 && operations.length <= MAX_BATCH);
  return operations;
}

function queryOf(operation: Operation): string {
  const { query, extensions } = operation;
  // Any other key may name a persisted query, or be `query` in another letter case.
  refuseUnless(Object.keys(operation).every((key) => KNOWN_KEYS.includes(key)));
  refuseUnless(typeof query === "string" && !/persist|hash|\\/i.test(textOf(extensions)));
  return query;
}

function textOf(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value ?? null);
}

function fieldsOf({ definitions }: DocumentNode): string[] {
  const reached = definitions.flatMap((definition) => ("selectionSet" in definition ? definition.selectionSet : []));
  const fields: string[] = [];
  // The loop also visits what it adds to the list.
  for (const { selections } of reached) {
    for (const selection of selections) {
      if (selection.kind === "Field") fields.push(selection.name.value);
      if (selection.kind !== "FragmentSpread" && selection.selectionSet) reached.push(selection.selectionSet);
    }
  }
  return fields;
}

/** The fields at the top of the mutations that may run, by their real names and not their aliases, through any fragments. */
function mutationsOf({ definitions }: DocumentNode, operationName: unknown): string[] {
  const operations = definitions.filter((definition) => definition.kind === "OperationDefinition");
  const chosen = operationName ? operations.filter(({ name }) => name?.value === operationName) : operations;
  refuseUnless(chosen.length > 0);

  const fragments = definitions.filter((definition) => definition.kind === "FragmentDefinition");
  const fragmentsByName = new Map(fragments.map(({ name, selectionSet }) => [name.value, selectionSet]));
  refuseUnless(fragmentsByName.size === fragments.length);

  // The loop also visits what it adds to this set. So each selection is read once, however many operations share it.
  const reached = new Set(chosen.filter(({ operation }) => operation === "mutation").map((one) => one.selectionSet));
  const fields: string[] = [];
  for (const { selections } of reached) {
    for (const selection of selections) {
      if (selection.kind === "Field") {
        fields.push(selection.name.value);
        continue;
      }
      const inner =
        selection.kind === "InlineFragment" ? selection.selectionSet : fragmentsByName.get(selection.name.value);
      refuseUnless(inner !== undefined);
      reached.add(inner);
    }
  }
  refuseUnless(reached.size === 0 || fields.length > 0);
  return fields;
}
