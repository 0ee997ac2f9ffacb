// The settings of a broker that trades its key for short-lived credentials. An empty box leaves its key out.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { parsePermissions, stsUrlOf } from "../../../src/protocol/broker/auth.ts";
import type { Broker } from "../../../src/protocol/wire/entries.ts";
import { Check, Select, TextArea, TextInput } from "../../ui/controls.tsx";
import { fieldOptions, type SecretProps, type SettingsProps, typedList } from "./inputs.tsx";

type TextKey =
  "token_url" | "client_id" | "scope" | "audience" | "app_id" | "role_arn" | "external_id" | "session_policy";

/** Returns the props that tie a text box to one of the broker's keys. */
function bound({ broker, onChange }: SettingsProps, key: TextKey): { value: string; onChange(text: string): void } {
  return { value: broker[key] ?? "", onChange: (text) => onChange({ ...broker, [key]: text || undefined }) };
}

export function OAuthSettings(props: SettingsProps): VNode {
  const { broker, onChange } = props;
  return (
    <>
      <div class="pair">
        <TextInput label="Token URL" required placeholder="https://" {...bound(props, "token_url")} />
        <TextInput label="Client id" required {...bound(props, "client_id")} />
      </div>
      <div class="pair">
        <TextInput label="OAuth scope" placeholder="The client's default" {...bound(props, "scope")} />
        <TextInput label="Audience" placeholder="None" {...bound(props, "audience")} />
      </div>
      <Check
        label="Send the secret in the form"
        hint="Some providers do not take it as a Basic password."
        value={broker.client_auth === "post"}
        onChange={(on) => onChange({ ...broker, client_auth: on ? "post" : undefined })}
      />
    </>
  );
}

export function GitHubAppSettings(props: SettingsProps): VNode {
  const { broker, onChange } = props;
  const stored = Object.entries(broker.permissions ?? {}).map((pair) => pair.join("="));
  // Half-typed permissions have no form as settings, so the box keeps its own text.
  const [permissions, setPermissions] = useState(stored.join(" "));

  function typePermissions(text: string): void {
    setPermissions(text);
    onChange({ ...broker, permissions: parsePermissions(text) });
  }

  return (
    <>
      <div class="pair">
        <TextInput label="App id" required {...bound(props, "app_id")} />
        <TextInput
          label="Installation id"
          required
          value={String(broker.installation_id ?? "")}
          onChange={(text) => onChange({ ...broker, installation_id: Number(text.replace(/\D/g, "")) || undefined })}
        />
      </div>
      <TextInput
        label="Repositories"
        required
        hint="The only ones that its tokens open. Leave out the owner, and put spaces between."
        value={broker.repositories?.join(" ") ?? ""}
        onChange={(text) => onChange({ ...broker, repositories: typedList(text) })}
      />
      <TextInput
        label="Permissions"
        required
        hint="All that its tokens may do, such as contents=write pull_requests=write issues=read."
        value={permissions}
        onChange={typePermissions}
      />
    </>
  );
}

/** The base URL follows the region, unless the owner has typed another. */
export function withRegion(broker: Broker, region: string): Broker {
  const isUsual = broker.base_url === "" || broker.base_url === stsUrlOf(broker.region ?? "");
  return { ...broker, region, base_url: isUsual ? stsUrlOf(region) : broker.base_url };
}

export function AwsSettings(props: SecretProps): VNode {
  const { broker, usable, onChange } = props;
  return (
    <>
      <div class="pair">
        <Select
          label="Field with the access key's id"
          options={fieldOptions(usable, broker.key_id_field ?? "")}
          value={broker.key_id_field ?? ""}
          onChange={(name) => onChange({ ...broker, key_id_field: name || undefined })}
        />
        <TextInput
          label="Region"
          required
          value={broker.region ?? ""}
          onChange={(region) => onChange(withRegion(broker, region))}
        />
      </div>
      <div class="pair">
        <TextInput label="Role" required placeholder="arn:aws:iam::…:role/…" {...bound(props, "role_arn")} />
        <TextInput label="External id" placeholder="None" {...bound(props, "external_id")} />
      </div>
      <TextArea
        label="Session policy"
        hint="A policy document, as JSON. Without one, the agent can do all that the role can."
        {...bound(props, "session_policy")}
      />
    </>
  );
}
