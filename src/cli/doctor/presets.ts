// Warns of each entry whose preset has been tightened since it was saved.
import type { Client } from "../../client/client.ts";
import { presetUpdateOf } from "../../protocol/broker/preset-update.ts";
import type { Check } from "./check.ts";

export async function checkPresets(client: Client | undefined): Promise<Check[]> {
  const check = "presets";
  if (!client) return [{ check, status: "skipped", message: "It needs a valid token." }];

  const checks: Check[] = [];
  for (const { id, name, broker } of await client.listEntries()) {
    const update = presetUpdateOf(broker);
    if (!update) continue;
    const message = `The ${update.label} preset has been tightened since ${name} was saved.`;
    const next_step = `The vault's owner can update it with one tap, at ${client.origin}/#/entries/${id}`;
    checks.push({ check, status: "warning", message, next_step });
  }
  if (checks.length > 0) return checks;
  return [{ check, status: "ok", message: "No entry that this token reaches is behind its preset." }];
}
