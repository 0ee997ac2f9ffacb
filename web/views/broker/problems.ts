// Finds a mistyped setting of a broker. The vault would refuse it too, but only after the tap.
import {
  type Format,
  ITEM_FORMATS,
  isJsonObject,
  KEY_FORMATS,
  NOT_A_POLICY,
  SESSION_POLICY_CHARS,
} from "../../../src/protocol/broker/formats.ts";
import type { Broker } from "../../../src/protocol/wire/entries.ts";

/** Names the first setting that does not have its form, and says what that is. */
export function problemWithFormats(broker: Broker): string | undefined {
  for (const [key, texts = [], [pattern, problem]] of typedTexts(broker)) {
    if (texts.some((text) => text !== undefined && !pattern.test(text))) return `${key}: ${problem}`;
  }

  const policy = broker.session_policy;
  if (policy === undefined) return undefined;
  if (!isJsonObject(policy)) return `session_policy: ${NOT_A_POLICY}`;
  if (policy.length > SESSION_POLICY_CHARS) return `session_policy: must be at most ${SESSION_POLICY_CHARS} characters`;
  return undefined;
}

type Typed = [key: string, texts: readonly (string | undefined)[] | undefined, format: Format];

function typedTexts(broker: Broker): Typed[] {
  const keys = Object.keys(KEY_FORMATS) as (keyof typeof KEY_FORMATS)[];
  const inRules = (broker.ask ?? []).flatMap((rule, i): Typed[] => [
    [`ask rule ${i + 1}, paths`, rule.paths, ITEM_FORMATS.path],
    [`ask rule ${i + 1}, except_paths`, rule.except_paths, ITEM_FORMATS.path],
    [`ask rule ${i + 1}, except_mutations`, rule.except_mutations, ITEM_FORMATS.mutation],
  ]);
  return [
    ...keys.map((key): Typed => [key, [broker[key]], KEY_FORMATS[key]]),
    ["paths", broker.paths, ITEM_FORMATS.path],
    ["repositories", broker.repositories, ITEM_FORMATS.repository],
    ["git.push", broker.git?.push, ITEM_FORMATS.ref],
    ...inRules,
  ];
}
