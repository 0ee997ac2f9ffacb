// Says on an entry's page that its preset has been tightened, and offers to update it or to keep it as it is.
import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { PresetUpdate } from "../../../src/protocol/broker/preset-update.ts";
import type { Broker, EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { quote } from "../../text/format.ts";
import { Button, Problem } from "../../ui/controls.tsx";
import { loadPart, useLoad } from "../../ui/load.tsx";
import { toast } from "../../ui/toast.tsx";

/** The earlier presets are left out of the console's first load. */
export async function findPresetUpdate({ broker }: EntryMeta): Promise<PresetUpdate | undefined> {
  if (!broker) return undefined;
  const { presetUpdateOf } = await loadPart(import("../../../src/protocol/broker/preset-update.ts"));
  return presetUpdateOf(broker);
}

export function PresetNotice({ entry }: { entry: EntryMeta }): VNode {
  const { value: update, error } = useLoad(() => findPresetUpdate(entry), [entry.version]);
  if (!update) return <Problem error={error} />;

  async function save(broker: Broker, sentence: string, done: string): Promise<void> {
    const change = changes.updateEntry(entry.id, { broker, version: entry.version });
    const saved = await tap(change, { sentence, covers: "Removes the rule" });
    if (saved) toast(done);
  }

  const name = quote(entry.name);
  const { label, updated, declined, allowsMore } = update;
  const gains = allowsMore ? " It also gets the methods and paths that the preset has gained." : "";
  const updating = `Give ${name} the ${label} preset's current rules, in place of its earlier ones. Your own settings and rules stay.${gains}`;
  const declining = `Keep ${name} as it is, without the ${label} preset's current rules. You will not be reminded of them.`;
  return (
    <div class="notice warn stack">
      <p>
        The {label} preset has been tightened since this entry was saved. Until you update it, some calls pass that the
        preset would hold for your tap.
      </p>
      <div class="actions">
        <Button tone="primary" onClick={() => save(updated, updating, "The entry has the current rules.")}>
          Update the rules
        </Button>
        <Button onClick={() => save(declined, declining, "The entry keeps its rules.")}>Keep as it is</Button>
      </div>
    </div>
  );
}
