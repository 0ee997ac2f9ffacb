// The part of the entry editor that sets up the broker: which service the vault calls, and with which field.
import type { VNode } from "preact";
import { BROKER_PRESETS } from "../../../src/protocol/presets.ts";
import type { Broker } from "../../../src/protocol/wire/entries.ts";
import { Check, Select, TextInput, toggled } from "../../ui/controls.tsx";
import type { FieldDraft } from "./draft.ts";

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"] as const;
const CUSTOM_SERVICE = { base_url: "https://", header: "Authorization", prefix: "Bearer " };

interface BrokerEditorProps {
  fields: FieldDraft[];
  value: Broker | null;
  onChange(broker: Broker | null): void;
}

/** The broker cannot send a TOTP seed, or a hardware-only value, which the vault cannot decrypt. */
function canBeBrokered({ name, kind, value }: FieldDraft): boolean {
  return name !== "" && name !== "totp" && kind !== "l3" && value !== "";
}

/** The choice in the list of services: a preset's name, "other", or "" for no broker. */
function serviceOf(broker: Broker | null): string {
  if (!broker) return "";
  const preset = Object.keys(BROKER_PRESETS).find(
    (name) => BROKER_PRESETS[name]?.settings.base_url === broker.base_url,
  );
  return preset ?? "other";
}

export function BrokerEditor({ fields, value: broker, onChange }: BrokerEditorProps): VNode {
  const usable = fields.filter(canBeBrokered);
  function choose(service: string): void {
    if (service === "") {
      onChange(null);
      return;
    }
    const likeliestField = usable.find(({ kind }) => kind === "use_only") ?? usable.at(-1);
    const field = broker?.field ?? likeliestField?.name ?? "";
    const settings = { ...CUSTOM_SERVICE, ...BROKER_PRESETS[service]?.settings };
    onChange({ ...settings, field });
  }
  const set = (change: Partial<Broker>): void => onChange(broker && { ...broker, ...change });
  const methods = broker?.methods ?? ["GET", "HEAD"];
  return (
    <>
      <Select
        label="Broker"
        hint="Agents call the service through the vault, with their own token. The vault puts the secret in."
        options={[
          ["", "None"],
          ...Object.entries(BROKER_PRESETS).map(([name, { label }]) => [name, label] as const),
          ["other", "Another service"],
        ]}
        value={serviceOf(broker)}
        onChange={choose}
      />
      {broker && (
        <>
          <div class="pair">
            <TextInput label="Base URL" value={broker.base_url} onChange={(base_url) => set({ base_url })} />
            <Select
              label="Field with the secret"
              options={usable.map(({ name }) => [name, name])}
              value={broker.field}
              onChange={(field) => set({ field })}
            />
            <TextInput
              label="Header"
              value={broker.header ?? CUSTOM_SERVICE.header}
              onChange={(header) => set({ header })}
            />
            <TextInput
              label="Before the secret"
              value={broker.prefix ?? (broker.header ? "" : CUSTOM_SERVICE.prefix)}
              onChange={(prefix) => set({ prefix })}
            />
          </div>
          {usable.some(({ name, kind }) => name === broker.field && kind === "plain") && (
            <p class="notice warn">
              That field is readable, so agents can also fetch it. Make it use-only to keep it in the vault.
            </p>
          )}
          <fieldset>
            <legend>Methods</legend>
            <div class="chips">
              {METHODS.map((method) => (
                <Check
                  key={method}
                  label={method}
                  value={methods.includes(method)}
                  onChange={(on) => set({ methods: toggled(methods, method, on) })}
                />
              ))}
            </div>
          </fieldset>
          <TextInput
            label="Paths"
            placeholder="Any"
            hint="Prefixes after the base URL, with spaces between."
            value={broker.paths?.join(" ") ?? ""}
            onChange={(text) => set({ paths: text.trim() === "" ? undefined : text.split(" ") })}
          />
        </>
      )}
    </>
  );
}
