// The inputs for the settings that belong to the chosen way of sending the secret. They are made from the table of settings.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { parsePermissions, stsUrlOf } from "../../../src/protocol/broker/minting.ts";
import { headerOf, SETTING_ROWS, type Setting, type SettingKey } from "../../../src/protocol/broker/settings.ts";
import type { Broker } from "../../../src/protocol/wire/entries.ts";
import { Check, Select, TextArea, TextInput } from "../../ui/controls.tsx";
import type { FieldDraft } from "../entries/draft.ts";
import { fieldOptions, type SecretProps, typedList } from "./inputs.tsx";

interface InputProps {
  name: SettingKey;
  setting: Setting;
  broker: Broker;
  usable: FieldDraft[];
  set(change: Partial<Broker>): void;
}

export function AuthSettings({ broker, usable, onChange }: SecretProps): VNode | null {
  const rows = SETTING_ROWS.filter(([, { auth }]) => auth === (broker.auth ?? "header"));
  const set = (change: Partial<Broker>): void => onChange({ ...broker, ...change });
  if (rows.length === 0) return null;
  return (
    <div class="pair">
      {rows.map(([name, setting]) => {
        const Input = OWN_INPUTS[name] ?? PlainInput;
        return <Input key={name} name={name} setting={setting} broker={broker} usable={usable} set={set} />;
      })}
    </div>
  );
}

/** Takes a text, a list or the name of a field. An empty box leaves the setting out. */
function PlainInput({ name, setting, broker, usable, set }: InputProps): VNode {
  const value = [broker[name] ?? ""].flat().join(" ");
  const setText = (text: string): void => set({ [name]: text || undefined });
  if (setting.takes === "FIELD") {
    return <Select label={setting.label} options={fieldOptions(usable, value)} value={value} onChange={setText} />;
  }
  if (setting.takes === "LIST") {
    const hint = `${setting.about}. Put spaces between.`;
    const setList = (text: string): void => set({ [name]: typedList(text) });
    return <TextInput {...labelled(setting)} hint={hint} value={value} onChange={setList} />;
  }
  return <TextInput {...labelled(setting)} value={value} onChange={setText} />;
}

function labelled({ label, about, required }: Setting): { label: string; hint: string; required?: true } {
  return { label, hint: `${about}.`, required };
}

/** The settings that need more than `PlainInput` does. */
const OWN_INPUTS: { [Key in SettingKey]?: (props: InputProps) => VNode | null } = {
  header({ setting, broker, set }) {
    const { header, prefix } = headerOf(broker);
    return <TextInput label={setting.label} required value={header} onChange={(header) => set({ header, prefix })} />;
  },
  prefix: ({ setting, broker, set }) => (
    <TextInput label={setting.label} value={headerOf(broker).prefix} onChange={(prefix) => set({ prefix })} />
  ),
  username_field: ({ setting, broker, usable, set }) => (
    <Select
      label={setting.label}
      options={[["", "None: type it in"], ...fieldOptions(usable, broker.username_field)]}
      value={broker.username_field ?? ""}
      onChange={(name) => set({ username: name ? undefined : "", username_field: name || undefined })}
    />
  ),
  username({ setting, broker, set }) {
    if (broker.username_field !== undefined) return null;
    return <TextInput label={setting.label} value={broker.username ?? ""} onChange={(username) => set({ username })} />;
  },
  client_auth: ({ broker, set }) => (
    <Check
      label="Send the secret in the form"
      hint="Some providers do not take it as a Basic password."
      value={broker.client_auth === "post"}
      onChange={(on) => set({ client_auth: on ? "post" : undefined })}
    />
  ),
  installation_id: ({ setting, broker, set }) => (
    <TextInput
      {...labelled(setting)}
      value={String(broker.installation_id ?? "")}
      onChange={(text) => set({ installation_id: Number(text.replace(/\D/g, "")) || undefined })}
    />
  ),
  permissions: PermissionsInput,
  region: ({ setting, broker, set }) => (
    <TextInput {...labelled(setting)} value={broker.region ?? ""} onChange={(text) => set(withRegion(broker, text))} />
  ),
  session_policy: ({ setting, broker, set }) => (
    <TextArea
      {...labelled(setting)}
      value={broker.session_policy ?? ""}
      onChange={(text) => set({ session_policy: text || undefined })}
    />
  ),
};

function PermissionsInput({ setting, broker, set }: InputProps): VNode {
  const stored = Object.entries(broker.permissions ?? {}).map((pair) => pair.join("="));
  // Half-typed permissions have no form as settings, so the box keeps its own text.
  const [text, setText] = useState(stored.join(" "));

  function type(typed: string): void {
    setText(typed);
    set({ permissions: parsePermissions(typed) });
  }
  return <TextInput {...labelled(setting)} value={text} onChange={type} />;
}

/** The base URL follows the region, unless the owner has typed another. */
export function withRegion(broker: Broker, region: string): Broker {
  const isUsual = broker.base_url === "" || broker.base_url === stsUrlOf(broker.region ?? "");
  return { ...broker, region, base_url: isUsual ? stsUrlOf(region) : broker.base_url };
}
