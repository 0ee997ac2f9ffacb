// Renders the page of the broker's settings and presets.
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { DEFAULT_METHODS, SETTING_ROWS } from "../../src/protocol/broker/settings.ts";
import { code, page, table } from "./markdown.ts";

const SETTINGS = `These are the keys of an entry's \`broker\`, which [Broker](../broker.md) explains. The console and
[\`covault entry broker\`](commands.md#entry-broker) set them. A key that belongs to another \`auth\` is refused.`;

const PRESETS = `\`covault run --broker\` puts the listener's address and the stand-in key in the preset's variables.`;

const PASSES = `Other calls ask, or are refused. The entry's editor shows each rule in full, and \`covault entry try\` says what
becomes of one call.`;

export function brokerPage(): string {
  const settings = SETTING_ROWS.map(([key, { label, auth, required, about }]) => {
    const belongsTo = auth ? `${code(auth)}${required ? ", required" : ""}` : "";
    return [code(key), label, belongsTo, about];
  });
  const presets = Object.entries(BROKER_PRESETS).map(([name, { settings, variables }]) => [
    code(name),
    settings.base_url ? code(settings.base_url, ...(settings.hosts ?? [])) : "You give it",
    (settings.methods ?? DEFAULT_METHODS).join(", "),
    settings.paths ? code(...settings.paths) : "Any",
    code(...(variables?.url ?? [])),
    code(...(variables?.key ?? [])),
  ]);
  return page(
    "Broker settings",
    "src/protocol/broker/",
    SETTINGS,
    table(["Key", "In the console", "With `auth`", "Meaning"], settings),
    "## Presets",
    PRESETS,
    table(["Preset", "Base URL, and further hosts", "Methods", "Paths", "Address in", "Key in"], presets),
    "## What passes",
    PASSES,
    table(
      ["Preset", "Passes without a tap"],
      Object.entries(BROKER_PRESETS).map(([name, { passes }]) => [code(name), passes]),
    ),
  );
}
