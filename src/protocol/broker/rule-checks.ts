// Finds a new ask rule that could never match. Its owner would believe that those calls wait for a tap.

import type { AskRule, Broker } from "../wire/entries.ts";
import { EARLIER_PRESETS } from "./earlier-presets.ts";
import { FOREIGN_SYNTAX, isSurelyUnder, loosePathOf, mayBeUnder } from "./path-patterns.ts";
import { BROKER_PRESETS } from "./presets.ts";
import { DEFAULT_METHODS } from "./settings.ts";

/** A rule that the entry already had is not judged again, so that the owner can still narrow its other settings. */
export function problemWithAskRules(broker: Broker, before?: Broker | null): string | undefined {
  const known = new Set([...(before?.ask ?? []), ...rulesFromPresets(broker)].map(identityOfRule));
  for (const [i, rule] of (broker.ask ?? []).entries()) {
    if (known.has(identityOfRule(rule))) continue;
    const problem = problemWithPaths(rule, broker) ?? problemWithReach(rule, broker);
    if (problem) return `ask: rule ${i + 1} ${problem}`;
  }
  return undefined;
}

/**
 * Some of a preset's rules are idle if the owner allows less. A client may have copied them from an earlier release, and
 * may have left out the preset's name.
 */
function rulesFromPresets({ preset, ask = [] }: Broker): AskRule[] {
  const held = new Set(ask.map(identityOfRule));
  return Object.entries(BROKER_PRESETS).flatMap(([name, { settings }]) => {
    const revisions = [settings, ...(EARLIER_PRESETS[name] ?? [])].map((revision) => revision.ask ?? []);
    return revisions.filter((rules) => name === preset || rules.every((rule) => held.has(identityOfRule(rule)))).flat();
  });
}

function problemWithPaths(rule: AskRule, { base_url }: Broker): string | undefined {
  const { paths = ["/"], except_paths = [], except_routes = [] } = rule;
  for (const path of [...paths, ...except_paths, ...except_routes]) {
    if (FOREIGN_SYNTAX.test(path)) return `cannot match ${path}. Give each path apart, and write * for any text`;
    if (/\/\.+(\/|$)/.test(path)) return `can never match ${path}, since no call may have a dot segment`;
  }
  const excepted = paths.find((path) => except_paths.some((exception) => isSurelyUnder(path, exception, base_url)));
  return excepted && `can never match ${excepted}, since except_paths covers all of it`;
}

function problemWithReach(rule: AskRule, broker: Broker): string | undefined {
  const { methods = DEFAULT_METHODS, paths = ["/"], git, base_url } = broker;
  // git sends a GET and a POST whatever `methods` says.
  const sent = git ? [...methods, "GET", "POST"] : methods;
  if (!sent.some((method) => namesMethod(rule, method))) {
    const miswritten = rule.methods?.find((method) => method !== method.toUpperCase());
    if (miswritten) return `cannot match ${miswritten}. Write each method in capitals`;
    return `can never match, since the broker allows only ${methods.join(", ")}`;
  }

  const allowed = paths.map(loosePathOf);
  const isReached = (path: string): boolean => allowed.some((prefix) => mayBeUnder(prefix, path, base_url, true));
  const unreached = rule.paths?.find((path) => !isReached(path));
  return unreached && `can never match ${unreached}, since the broker allows only paths under ${paths.join(", ")}`;
}

/** Servers answer a HEAD by running the GET. */
export function namesMethod({ methods }: AskRule, method: string): boolean {
  return !methods || methods.some((named) => named === method || (named === "GET" && method === "HEAD"));
}

/** The same for two rules that differ only in the order of their keys or lists. */
export function identityOfRule(rule: AskRule): string {
  // An empty list of exceptions is as good as none, except that an empty `except_parameters` lets a bare call pass.
  const isEmpty = (value: unknown): boolean => Array.isArray(value) && value.length === 0;
  const given = Object.entries(rule).filter(
    ([key, value]) => value && (key === "except_parameters" || !isEmpty(value)),
  );
  return JSON.stringify(given.map(([key, value]) => [key, ...[value].flat().map(String).toSorted()]).toSorted());
}
