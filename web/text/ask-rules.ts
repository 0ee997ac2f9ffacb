// Puts a broker's `ask` rules into words.
import { identityOfRule } from "../../src/protocol/broker/rule-checks.ts";
import type { AskRule, Broker } from "../../src/protocol/wire/entries.ts";
import { showHiddenChars } from "./format.ts";

/** Names the calls that a rule matches, as in "any DELETE under /repos". */
export function ruleInWords(rule: AskRule): string {
  const { methods, paths, graphql, except_paths, except_routes, except_parameters, except_mutations } = rule;
  const parts = [`any ${methods ? oneOf(methods) : "call"}`];
  if (paths) parts.push(` under ${oneOf(paths)}`);
  if (graphql) parts.push(" that runs a GraphQL mutation");
  if (except_mutations?.length) parts.push(` other than ${oneOf(except_mutations)}`);
  if (except_parameters) parts.push(`${graphql ? " and" : " that"} sets a parameter`);
  if (except_parameters?.length) parts.push(` other than ${oneOf(except_parameters)}`);
  if (except_paths?.length) parts.push(`, unless it is under ${oneOf(except_paths)}`);
  if (except_routes?.length) parts.push(`, unless it is to ${oneOf(except_routes)}`);
  return showHiddenChars(parts.join(""));
}

const NAMED_IN_BRIEF = 3;

/** Like `ruleInWords`, but a long list of what passes is only counted. */
export function ruleInBrief(rule: AskRule): string {
  const brief = { ...rule };
  for (const key of ["except_mutations", "except_routes", "except_parameters"] as const) {
    const passing = rule[key]?.length ?? 0;
    if (passing > NAMED_IN_BRIEF) brief[key] = [`the ${passing} that this rule lets pass`];
  }
  return ruleInWords(brief);
}

function oneOf(items: readonly string[]): string {
  return new Intl.ListFormat("en-GB", { type: "disjunction" }).format(items);
}

/** Rules are numbered from 1, as in the editor. */
export function ruleFact(rule: AskRule, position: number): [label: string, text: string] {
  return [`Ask rule ${position + 1}`, `A tap for ${ruleInWords(rule)}.`];
}

/** Says which rules a change of settings takes away. An edited rule counts too, because it may now match less. */
export function removedRules(before: Broker, after: Broker): string[] {
  const kept = new Set(after.ask?.map(identityOfRule));
  const removed = (before.ask ?? []).filter((rule) => !kept.has(identityOfRule(rule))).map(ruleInWords);
  if (before.git?.ask && !after.git?.ask) removed.push("a git push to a ref that is not listed");
  return removed;
}
