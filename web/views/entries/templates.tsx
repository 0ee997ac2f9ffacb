// The starting points for a new entry.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Broker } from "../../../src/protocol/wire/entries.ts";
import { Check } from "../../ui/controls.tsx";
import { newPostgresLogin } from "./broker-draft.ts";
import { EMPTY_DRAFT, type EntryDraft, newField } from "./draft.ts";

const TEMPLATES = {
  Login: { fields: ["username", "password", "url"] },
  "API key behind the broker": { fields: ["api_key"], brokers: "api_key" },
  Database: { fields: ["host", "port", "database", "username", "password"] },
  "One-time code": { fields: ["username", "totp"] },
} satisfies Record<string, Template>;

interface Template {
  fields: string[];
  /** The field that the broker sends. */
  brokers?: string;
}

export function newEntryDraft(): EntryDraft {
  return withTemplate(EMPTY_DRAFT, TEMPLATES.Login);
}

/** Whatever has been typed stays. */
function withTemplate(draft: EntryDraft, { fields, brokers }: Template): EntryDraft {
  const typed = draft.fields.filter(({ value }) => value !== "");
  const added = fields.filter((name) => !typed.some((field) => field.name === name)).map(newField);
  const chosenBroker = draft.broker?.base_url || draft.broker?.auth === "ssh" ? draft.broker : null;
  const broker = chosenBroker ?? (brokers ? { base_url: "", field: brokers } : null);
  return { ...draft, fields: [...typed, ...added], broker };
}

interface TemplatePickerProps {
  broker: Broker | null;
  update(edit: (before: EntryDraft) => EntryDraft): void;
}

export function TemplatePicker({ broker, update }: TemplatePickerProps): VNode {
  const [chosen, setChosen] = useState("Login");
  return (
    <fieldset>
      <legend>Start from</legend>
      <div class="chips">
        {Object.entries(TEMPLATES).map(([label, template]) => (
          <Check
            key={label}
            group="template"
            label={label}
            value={label === chosen}
            onChange={() => {
              setChosen(label);
              update((draft) => withTemplate(draft, template));
            }}
          />
        ))}
      </div>
      {chosen === "Database" && (
        <Check
          label="Agents log in to Postgres without the password"
          hint="The vault answers each login, and the password becomes use-only."
          value={broker?.auth === "postgres"}
          onChange={(on) =>
            update((draft) => ({ ...draft, broker: on ? newPostgresLogin(draft.fields, "password") : null }))
          }
        />
      )}
    </fieldset>
  );
}
