// Tells which mutations a GraphQL request runs, and which fields it selects. Servers differ in what they accept, so a
// request counts as readable only if there is one way to read it.

import type { DocumentNode } from "graphql/language/ast.js";
import { parse } from "graphql/language/parser.js";
import { SAFE_METHODS } from "../../protocol/broker/settings.ts";
import { fromUtf8 } from "../../protocol/bytes.ts";
import { type CallContent, outermostKeyCount } from "./parameters.ts";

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

/** Returns the names of the mutations' fields, which is empty for a query. Returns undefined if it cannot be sure. */
export function mutationsIn(request: CallContent): string[] | undefined {
  return namesIn(request, mutationsOf);
}

/** Returns the name of every field that the request selects, at any depth. Returns undefined if it cannot be sure. */
export function fieldsIn(request: CallContent): string[] | undefined {
  return namesIn(request, fieldsOf);
}

function namesIn(
  request: CallContent,
  namesOf: (document: DocumentNode, operationName: unknown) => string[],
): string[] | undefined {
  try {
    let maxTokens = MAX_TOKENS;
    const names = operationsIn(request).flatMap((operation) => {
      const document = parse(queryOf(operation), { noLocation: true, maxTokens });
      maxTokens -= document.tokenCount ?? maxTokens;
      return namesOf(document, operation.operationName);
    });
    return [...new Set(names)];
  } catch {
    return undefined;
  }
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
  const operations: Operation[] = [JSON.parse(text)].flat();
  refuseUnless(operations.length > 0 && operations.length <= MAX_BATCH);

  // Of two keys with one name, some servers take the first and others the last.
  refuseUnless(outermostKeyCount(text) === operations.flatMap((operation) => Object.keys(operation)).length);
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
