// The inputs for a login to Postgres or SSH.
import type { VNode } from "preact";
import { BROKER_SETTINGS } from "../../../src/protocol/broker/settings.ts";
import type { Broker } from "../../../src/protocol/wire/entries.ts";
import { Check, Select, TextArea, TextInput } from "../../ui/controls.tsx";
import { makesKey, NEW_KEY } from "../entries/broker-draft.ts";
import { fieldOptions, KindNote, type SecretProps, typedList } from "./inputs.tsx";

export function LoginSettings({ broker, usable, onChange }: SecretProps): VNode {
  const set = (change: Partial<Broker>): void => onChange({ ...broker, ...change });
  const fields = fieldOptions(usable, makesKey(broker) ? undefined : broker.field);
  const bindField = { value: broker.field, onChange: (field: string) => set({ field }) };
  return (
    <>
      {broker.auth === "postgres" ? (
        <>
          <TextInput
            label="Connection URL"
            required
            mono
            placeholder="postgres://USER@HOST:5432/DATABASE"
            hint="Leave the password out. With sslmode=verify-full, the server's certificate is verified."
            value={broker.base_url}
            onChange={(base_url) => set({ base_url })}
          />
          <Select label="Field with the password" options={fields} {...bindField} />
        </>
      ) : (
        <>
          <TextArea
            label={BROKER_SETTINGS.host_keys.label}
            hint="The only servers that it logs in to, one key a line. Paste them from known_hosts or ssh-keyscan."
            value={broker.host_keys?.join("\n") ?? ""}
            onChange={(text) => set({ host_keys: text.split("\n") })}
          />
          <TextInput
            label={BROKER_SETTINGS.users.label}
            placeholder="Any user"
            hint="The only users that it logs in as, with spaces or commas between."
            value={broker.users?.join(" ") ?? ""}
            onChange={(text) => set({ users: typedList(text) })}
          />
          <Select
            label="Private key"
            hint="To use a key that you have, paste it into a field, and choose that field here."
            options={[[NEW_KEY, "Let the vault make a new key"], ...fields]}
            {...bindField}
          />
        </>
      )}
      <KindNote broker={broker} usable={usable} />
      <Check
        label="Each login waits for a tap"
        hint="Every connection is a login. One tap can allow them for up to an hour."
        value={Boolean(broker.ask?.length)}
        onChange={(on) => set({ ask: on ? [{}] : undefined })}
      />
    </>
  );
}
