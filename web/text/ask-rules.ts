// Puts a broker's `ask` rules into words.
import type { AskRule, Broker } from "../../src/protocol/wire/entries.ts";
import { showHiddenChars } from "./format.ts";

/** Names the calls that a rule matches, as in "any DELETE under /repos". */
export function ruleInWords({ methods, paths, graphql, except_paths, except_mutations }: AskRule): string {
  const parts = [`any ${methods ? oneOf(methods) : "call"}`];
  if (paths) parts.push(` under ${oneOf(paths)}`);
  if (graphql) parts.push(" that runs a GraphQL mutation");
  if (except_mutations?.length) parts.push(` other than ${oneOf(except_mutations)}`);
  if (except_paths?.length) parts.push(`, unless it is under ${oneOf(except_paths)}`);
  return showHiddenChars(parts.join(""));
}

const MUTATIONS_NAMED_IN_BRIEF = 3;

/** Like `ruleInWords`, but a long list of mutations that pass is only counted. */
export function ruleInBrief(rule: AskRule): string {
  const passing = rule.except_mutations?.length ?? 0;
  if (passing <= MUTATIONS_NAMED_IN_BRIEF) return ruleInWords(rule);
  return ruleInWords({ ...rule, except_mutations: [`the ${passing} that this rule lets pass`] });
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
  const kept = new Set(after.ask?.map(identityOf));
  const removed = (before.ask ?? []).filter((rule) => !kept.has(identityOf(rule))).map(ruleInWords);
  if (before.git?.ask && !after.git?.ask) removed.push("a git push to a ref that is not listed");
  return removed;
}

/** The same for two rules that differ only in the order of their keys or lists. */
function identityOf({ methods, paths, graphql, except_paths = [], except_mutations = [] }: AskRule): string {
  const lists = [methods, paths, except_paths, except_mutations].map((list) => list?.toSorted());
  return JSON.stringify([graphql, lists]);
}
