// Puts a broker's `ask` rules into words.
import { presetNamed } from "../../src/protocol/broker/presets.ts";
import { identityOfRule } from "../../src/protocol/broker/rule-checks.ts";
import { DEFAULT_METHODS, isLogin } from "../../src/protocol/broker/settings.ts";
import type { AskRule, Broker } from "../../src/protocol/wire/entries.ts";
import { showHiddenChars } from "./format.ts";

/** Names the calls that a rule matches, as in "any DELETE under /repos". */
export function ruleInWords(rule: AskRule): string {
  const { methods, paths, graphql, except_paths, except_routes, except_parameters, except_mutations } = rule;
  const parts = [`any ${methods ? oneOf(methods) : "call"}`];
  if (paths) parts.push(` under ${oneOf(paths)}`);
  if (rule.slash_command) parts.push(" with a slash command in its text");
  if (rule.graphql_fields) parts.push(` for a GraphQL field named ${oneOf(rule.graphql_fields)}`);
  if (graphql) parts.push(" that runs a GraphQL mutation");
  if (except_mutations?.length) parts.push(` other than ${oneOf(except_mutations)}`);
  if (except_parameters) parts.push(`${graphql ? " and" : " that"} sets a parameter`);
  if (except_parameters?.length) parts.push(` other than ${oneOf(except_parameters)}`);
  if (except_paths?.length) parts.push(`, unless it is under ${oneOf(except_paths)}`);
  if (except_routes?.length) parts.push(`, unless it is to ${oneOf(except_routes)}`);
  return showHiddenChars(parts.join(""));
}

const NAMED_IN_BRIEF = 3;
const EXCEPTIONS = [
  ["except_mutations", "mutations"],
  ["except_paths", "paths"],
  ["except_routes", "paths"],
  ["except_parameters", "parameters"],
] as const;

/** Like `ruleInWords`, but a long list of what passes is only counted. */
export function ruleInBrief(rule: AskRule): string {
  const brief = { ...rule };
  for (const [key, things] of EXCEPTIONS) {
    const passing = rule[key]?.length ?? 0;
    if (passing > NAMED_IN_BRIEF) brief[key] = [`the ${passing} ${things} that this rule lets pass`];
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

/**
 * A preset's rules are too long to read before each tap, so one fact stands for them. That is only if the entry begins
 * with all of them, unchanged, and allows no call that they were not written for. A preset's name alone proves nothing.
 */
export function askRuleFacts(broker: Broker): [label: string, text: string][] {
  const { ask = [] } = broker;
  const facts = ask.map(ruleFact);
  const preset = presetNamed(broker.preset);
  const usual = preset?.settings.ask?.map(identityOfRule) ?? [];
  const own = ask.map(identityOfRule);
  const beginsWithThem = usual.length > 0 && usual.every((identity, i) => identity === own[i]);
  if (!preset || !beginsWithThem || !allowsNoMoreThan(broker, preset.settings)) return facts;

  const label = usual.length === 1 ? "Ask rule 1" : `Ask rules 1 to ${usual.length}`;
  return [
    [label, `As in the ${preset.label} preset. ${preset.passes}: these need no tap.`],
    ...facts.slice(usual.length),
  ];
}

function allowsNoMoreThan({ methods = DEFAULT_METHODS, paths = [""] }: Broker, usual: Partial<Broker>): boolean {
  const isUsualPath = (path: string): boolean =>
    usual.paths?.some((prefix) => `${path}/`.startsWith(`${prefix}/`)) ?? true;
  return methods.every((method) => usual.methods?.includes(method)) && paths.every(isUsualPath);
}

export const EACH_LOGIN = "each login";

/** Says which rules a change of settings takes away. An edited rule counts too, because it may now match less. */
export function removedRules(before: Broker, after: Broker): string[] {
  const kept = new Set(after.ask?.map(identityOfRule));
  const gone = (before.ask ?? []).filter((rule) => !kept.has(identityOfRule(rule)));
  const removed = gone.map((rule) => (isLogin(before) ? EACH_LOGIN : ruleInWords(rule)));
  if (before.git?.ask && !after.git?.ask) removed.push("a git push to a ref that is not listed");
  return removed;
}
