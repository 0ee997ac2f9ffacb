// The part of the entry editor that sets up the broker: which service the vault calls or logs in to, how, and with which field.
import type { VNode } from "preact";
import { withAuth, withBaseUrl } from "../../../src/protocol/broker/checks.ts";
import { BROKER_PRESETS, presetNamed } from "../../../src/protocol/broker/presets.ts";
import {
  BROKER_SETTINGS,
  type BrokerAuth,
  carriesCalls,
  DEFAULT_METHODS,
  isLogin,
  SECRET_PLACEHOLDER,
} from "../../../src/protocol/broker/settings.ts";
import type { Broker } from "../../../src/protocol/wire/entries.ts";
import { Check, type Options, Select, TextInput } from "../../ui/controls.tsx";
import { newPostgresLogin, newSshLogin } from "../entries/broker-draft.ts";
import type { FieldDraft } from "../entries/draft.ts";
import { AskRulesEditor } from "./ask-rules-editor.tsx";
import { AuthSettings, withRegion } from "./auth-settings.tsx";
import { fieldOptions, KindNote, MethodPicker, type SecretProps, type SettingsProps, typedList } from "./inputs.tsx";
import { LoginSettings } from "./login-settings.tsx";

const AUTHS: Options<BrokerAuth> = [
  ["header", "In a header"],
  ["basic", "As a Basic password"],
  ["query", "In a query parameter"],
  ["path", "In the path"],
  ["oauth2", "To get OAuth access tokens"],
  ["github_app", "To get a GitHub App's tokens"],
  ["aws", "To get AWS credentials"],
];

/** The choices of a broker without a preset. No preset can have these names. */
const NO_PRESET = "(other)";
const POSTGRES = "(postgres)";
const SSH = "(ssh)";

interface BrokerEditorProps {
  fields: FieldDraft[];
  value: Broker | null;
  onChange(broker: Broker | null): void;
}

export function BrokerEditor({ fields, value: broker, onChange }: BrokerEditorProps): VNode {
  const usable = fields.filter(canBeBrokered);
  const logsIn = broker !== null && isLogin(broker);
  const Settings = logsIn ? LoginSettings : SecretSettings;

  function choose(service: string): void {
    const start = { base_url: "", field: broker?.field || likeliestSecret(usable) };
    const preset = presetNamed(service);
    if (preset) onChange({ ...start, ...preset.settings, preset: service });
    else if (service === NO_PRESET) onChange(logsIn ? start : { ...start, ...broker, preset: undefined });
    else if (service === POSTGRES) onChange(newPostgresLogin(fields, start.field));
    else if (service === SSH) onChange(newSshLogin(usable));
    else onChange(null);
  }

  return (
    <>
      <Select
        label="Broker"
        hint="The vault puts the secret into an agent's calls, or answers its logins. Choosing a service fills in its settings."
        options={serviceOptions(broker)}
        value={broker ? serviceOf(broker) : ""}
        onChange={choose}
      />
      {broker && <Settings broker={broker} usable={usable} onChange={onChange} />}
      {broker && carriesCalls(broker) && (
        <>
          <AllowedCalls broker={broker} onChange={onChange} />
          <AskRulesEditor rules={broker.ask ?? []} onChange={(ask) => onChange({ ...broker, ask })} />
        </>
      )}
    </>
  );
}

/** The broker cannot send a TOTP seed, or a hardware-only value, which the vault cannot decrypt. */
function canBeBrokered({ name, kind, value }: FieldDraft): boolean {
  return name !== "" && name !== "totp" && kind !== "l3" && value !== "";
}

function likeliestSecret(usable: FieldDraft[]): string {
  const field =
    usable.find(({ kind }) => kind === "use_only") ??
    usable.find(({ name }) => /token|key|secret/i.test(name)) ??
    usable.findLast(({ name }) => !["username", "url", "notes"].includes(name));
  return field?.name ?? "";
}

function serviceOf({ auth, preset = NO_PRESET }: Broker): string {
  if (auth === "postgres") return POSTGRES;
  return auth === "ssh" ? SSH : preset;
}

function serviceOptions(broker: Broker | null): Options<string> {
  const labels = new Map(Object.entries(BROKER_PRESETS).map(([name, { label }]) => [name, label]));
  // An entry may name a preset that this version does not know.
  if (broker?.preset && !labels.has(broker.preset)) labels.set(broker.preset, broker.preset);
  return [["", "None"], ...labels, [NO_PRESET, "Another service"], [POSTGRES, "Postgres login"], [SSH, "SSH login"]];
}

function SecretSettings({ broker, usable, onChange }: SecretProps): VNode {
  function chooseAuth(auth: BrokerAuth): void {
    const changed = withAuth(broker, auth);
    if (auth === "basic") onChange({ ...changed, username: "" });
    else if (auth === "aws") onChange(withRegion({ ...changed, preset: undefined, base_url: "" }, "us-east-1"));
    else onChange(changed);
  }

  return (
    <>
      <TextInput
        label={BROKER_SETTINGS.base_url.label}
        required
        placeholder="https://"
        hint={broker.auth === "path" ? `Write ${SECRET_PLACEHOLDER} where the secret goes.` : undefined}
        value={broker.base_url}
        onChange={(base_url) => onChange(withBaseUrl(broker, base_url))}
      />
      <div class="pair">
        <Select
          label={BROKER_SETTINGS.field.label}
          options={fieldOptions(usable, broker.field)}
          value={broker.field}
          onChange={(field) => onChange({ ...broker, field })}
        />
        <Select
          label={BROKER_SETTINGS.auth.label}
          options={AUTHS}
          value={broker.auth ?? "header"}
          onChange={chooseAuth}
        />
      </div>
      <KindNote broker={broker} usable={usable} />
      <AuthSettings broker={broker} usable={usable} onChange={onChange} />
    </>
  );
}

function AllowedCalls({ broker, onChange }: SettingsProps): VNode {
  const set = (change: Partial<Broker>): void => onChange({ ...broker, ...change });
  const { methods = DEFAULT_METHODS, paths, git, archives = false } = broker;
  return (
    <>
      <TextInput
        label={BROKER_SETTINGS.hosts.label}
        placeholder="None"
        hint={`${BROKER_SETTINGS.hosts.about}. Put spaces between.`}
        value={broker.hosts?.join(" ") ?? ""}
        onChange={(text) => set({ hosts: typedList(text) })}
      />
      <MethodPicker legend={BROKER_SETTINGS.methods.label} value={methods} onChange={(methods) => set({ methods })} />
      <TextInput
        label={BROKER_SETTINGS.paths.label}
        placeholder={paths ? "None" : "Any"}
        hint="Prefixes after the base URL, with spaces between."
        value={paths?.join(" ") ?? ""}
        onChange={(text) => set({ paths: typedList(text) })}
      />
      <Check
        label="Use a git rule"
        hint="git may fetch, whatever the methods, and push only the refs that you name."
        value={git !== undefined}
        onChange={(on) => set({ git: on ? {} : undefined })}
      />
      {git && (
        <TextInput
          label="Refs that git may push"
          placeholder="None: fetch only"
          hint="Such as refs/heads/agent/*, with spaces between. A delete is always refused."
          value={git.push?.join(" ") ?? ""}
          onChange={(text) => set({ git: { ...git, push: typedList(text) } })}
        />
      )}
      {git && (
        <TextInput
          label="Options that a push may have"
          placeholder="None"
          hint="Such as ci.skip, with spaces between. A server may take an option as an order, such as to merge."
          value={git.push_options?.join(" ") ?? ""}
          onChange={(text) => set({ git: { ...git, push_options: typedList(text) } })}
        />
      )}
      {git && (
        <Check
          label="Ask for a push to any other ref"
          hint="It waits for your tap, in place of being refused. So does a push with any other option."
          value={git.ask ?? false}
          onChange={(on) => set({ git: { ...git, ask: on || undefined } })}
        />
      )}
      <Check
        label="Let archives through"
        hint="Such as npm's tarballs. The vault cannot search them for the secret."
        value={archives}
        onChange={(on) => set({ archives: on || undefined })}
      />
    </>
  );
}
