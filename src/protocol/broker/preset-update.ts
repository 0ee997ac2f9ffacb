// Finds the entries whose preset has been tightened since they were saved, and works out their new settings.
//
// Only the revision decides whether an entry is behind. So once the owner has chosen the current preset, updated to it
// or declined it, they can depart from it as they like and hear no more of it.

import type { AskRule, Broker } from "../wire/entries.ts";
import { EARLIER_PRESETS, type EarlierPreset, UNNAMED_PRESETS } from "./earlier-presets.ts";
import { type Preset, presetNamed } from "./presets.ts";
import { identityOfRule, namesMethod } from "./rule-checks.ts";
import { carriesCalls, DEFAULT_METHODS } from "./settings.ts";

export interface PresetUpdate {
  /** The preset's label. */
  label: string;
  /** The settings with the current rules, and with all that the owner chose. */
  updated: Broker;
  /** The settings as they are, but marked as having seen this revision. */
  declined: Broker;
  /** The update also allows methods or paths that the preset has gained. */
  allowsMore: boolean;
}

type Settings = Preset["settings"];

/** Returns undefined if the entry has no preset, or is not behind it. */
export function presetUpdateOf(broker: Broker | undefined): PresetUpdate | undefined {
  if (!broker || !carriesCalls(broker)) return undefined;
  const name = broker.preset ?? unnamedPresetOf(broker);
  const preset = presetNamed(name);
  if (!name || !preset) return undefined;

  const current = preset.settings;
  const revision = broker.preset_revision ?? 0;
  if (revision >= (current.preset_revision ?? 0) || !lacksARule(broker, current)) return undefined;

  const earlier = broker.preset ? EARLIER_PRESETS[name]?.[revision] : UNNAMED_PRESETS[name];
  const ownRules = without(broker.ask ?? [], copiedRules(broker, earlier));
  const declined = { ...broker, preset: name, preset_revision: current.preset_revision };
  const ask = [...(current.ask ?? []), ...without(ownRules, current.ask ?? [])];

  // A further method or path could lead around what the owner has narrowed or guarded, so only an untouched entry gains any.
  const isUntouched = earlier !== undefined && ownRules.length === 0 && allowsTheSame(broker, earlier);
  const allowsMore = isUntouched && !allowsTheSame(broker, current);
  const { methods, paths } = allowsMore ? current : broker;
  return { label: preset.label, updated: { ...declined, methods, paths, ask }, declined, allowsMore };
}

/** The first release wrote a preset's header and prefix into the entry, with its address or at least its paths. */
function unnamedPresetOf(broker: Broker): string | undefined {
  if (broker.preset_revision !== undefined) return undefined;
  return Object.keys(UNNAMED_PRESETS).find((name) => {
    const { base_url, header, prefix } = presetNamed(name)?.settings ?? {};
    if (broker.header !== header || broker.prefix !== prefix) return false;
    return broker.base_url.replace(/\/$/, "") === base_url || isSameList(broker.paths, UNNAMED_PRESETS[name]?.paths);
  });
}

/** A rule for methods that the entry refuses anyway is no reason to trouble its owner. */
function lacksARule(broker: Broker, current: Settings): boolean {
  const { methods = DEFAULT_METHODS, ask = [] } = broker;
  return without(current.ask ?? [], ask).some((rule) => methods.some((method) => namesMethod(rule, method)));
}

/** An entry that has only a few of the earlier rules probably has them from its owner, as with "any DELETE". */
function copiedRules({ ask = [] }: Broker, earlier: EarlierPreset | undefined): AskRule[] {
  const rules = earlier?.ask ?? [];
  const missing = without(rules, ask);
  return missing.length <= rules.length / 2 ? rules : [];
}

/** Takes each rule out only once, since a second copy is the owner's. */
function without(rules: readonly AskRule[], unwanted: readonly AskRule[]): AskRule[] {
  const identities = new Set(unwanted.map(identityOfRule));
  return rules.filter((rule) => !identities.delete(identityOfRule(rule)));
}

function allowsTheSame(one: EarlierPreset, other: EarlierPreset): boolean {
  return isSameList(one.methods, other.methods) && isSameList(one.paths, other.paths);
}

function isSameList(one: readonly string[] | undefined, other: readonly string[] | undefined): boolean {
  return JSON.stringify(one?.toSorted()) === JSON.stringify(other?.toSorted());
}
