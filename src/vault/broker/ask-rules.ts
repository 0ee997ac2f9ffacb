// Decides which of a broker's `ask` rules a call matches. In doubt, a rule matches.

import { isSurelyUnder, loosePathOf, mayBeUnder } from "../../protocol/broker/path-patterns.ts";
import { namesMethod } from "../../protocol/broker/rule-checks.ts";
import type { AskRule, Broker } from "../../protocol/wire/entries.ts";
import { graphqlNamesIn } from "./graphql.ts";
import { type CallContent, mayHaveSlashCommand, parametersOf } from "./parameters.ts";

export interface RuleMatch {
  rules: AskRule[];
  /** The GraphQL mutations that the call runs, if a rule looked for them and they could be read. */
  mutations?: string[];
}

/** Returns the rules whose methods and paths the call matches. `methods` is all that the service may take it for. */
export function rulesOnRoute(
  { ask = [], base_url }: Pick<Broker, "ask" | "base_url">,
  methods: readonly string[],
  path: string,
): AskRule[] {
  const candidates = ask.filter((rule) => methods.some((method) => namesMethod(rule, method)));
  if (candidates.length === 0) return [];

  const loosePath = loosePathOf(path);
  return candidates.filter(({ paths, except_paths = [], except_routes = [] }) => {
    if (paths && !paths.some((prefix) => mayBeUnder(loosePath, prefix, base_url))) return false;
    if (except_paths.some((prefix) => isSurelyUnder(path, prefix, base_url))) return false;
    return !except_routes.some((route) => isSurelyUnder(path, route, base_url, true));
  });
}

/** Keeps those of the rules that the call's query and body match too. */
export function matchContent(rules: readonly AskRule[], content: CallContent): RuleMatch {
  // A body is parsed once, and only in the ways that some rule needs.
  const readsGraphql = rules.some((rule) => rule.graphql || rule.graphql_fields);
  const { mutations, fields } = (readsGraphql && graphqlNamesIn(content)) || {};
  const readsParameters = rules.some((rule) => rule.except_parameters || rule.slash_command);
  const parameters = readsParameters ? parametersOf(content) : undefined;
  const names = parameters?.map(({ name }) => name);
  const hasCommand = !parameters || mayHaveSlashCommand(content, parameters);

  const matching = rules.filter((rule) => {
    const { graphql, except_mutations = [], except_parameters, graphql_fields, slash_command } = rule;
    if (slash_command && !hasCommand) return false;
    if (graphql_fields && fields?.every((name) => !graphql_fields.includes(name))) return false;
    if (graphql && isWithin(mutations, except_mutations)) return false;
    return !(except_parameters && isWithin(names, except_parameters));
  });
  return { rules: matching, mutations };
}

/** Names that could not be read are within no list. */
function isWithin(names: readonly string[] | undefined, listed: readonly string[]): boolean {
  const known = new Set(listed);
  return names?.every((name) => known.has(name)) ?? false;
}
