import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { BROKER_PRESETS } from "../../../src/protocol/presets.ts";
import { idOrName } from "../../../src/protocol/references.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { KIND_NAMES } from "../../text/field-kinds.ts";
import { duration, quote, replaceControlChars } from "../../text/format.ts";
import { Button, Check, Form, Select, TextInput, toggled, useDraft } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";

const LENGTHS = [300, 900, 3600, 7200, 28_800, 86_400, 604_800];

async function matchesOf(wanted: string | number): Promise<EntryMeta[]> {
  const which = idOrName(String(wanted));
  return typeof which === "string"
    ? api().listEntries({ name: which })
    : api()
        .describeEntry(which)
        .then(
          (entry) => [entry],
          () => [],
        );
}

export function AccessApproval({ request, deny }: { request: VaultRequest; deny(): void }): VNode {
  const { id, reason = "", ttl_seconds: asked = 0 } = request;
  const wanted = [...new Set(request.entries)];
  const loading = useLoad(() => Promise.all(wanted.map(matchesOf)));
  const [flipped, setFlipped] = useState<number[]>([]);
  const [length, setLength] = useState(String(asked));

  return (
    <Loaded from={loading}>
      {(matches) => {
        // Of several entries with one name, none is ticked for the owner. Nor is a decoy.
        const obvious = matches
          .flatMap((found) => (found.length === 1 && !found[0]?.canary ? found : []))
          .map((entry) => entry.id);
        const offered = [...new Map(matches.flat().map((entry) => [entry.id, entry])).values()];
        const entry_ids = offered
          .map((entry) => entry.id)
          .filter((one) => obvious.includes(one) !== flipped.includes(one));
        async function approve(): Promise<void> {
          if (entry_ids.length === 0) throw new Error("Tick an entry, or deny the request.");
          await tap(changes.approveAccess(id, { entry_ids, ttl_seconds: Number(length) }));
        }
        return (
          <Form submit="Grant access" onSubmit={approve} cancel="Deny" onCancel={deny}>
            <figure class="labelled">
              <figcaption>The agent's own words, which nobody has checked</figcaption>
              <blockquote>{reason.split("\n").map(replaceControlChars).join("\n")}</blockquote>
            </figure>
            <fieldset>
              <legend>Entries</legend>
              {offered.map((entry) => (
                <Check
                  key={entry.id}
                  label={replaceControlChars(entry.name)}
                  hint={`Entry ${entry.id}${entry.canary ? ", a canary" : ""}: ${entry.field_names.map((name, i) => `${name} (${KIND_NAMES[entry.field_kinds[i] ?? "plain"]})`).join(", ")}${entry.broker ? `. Calls ${entry.broker.base_url}` : ""}`}
                  value={entry_ids.includes(entry.id)}
                  onChange={() => setFlipped(toggled(flipped, entry.id, !flipped.includes(entry.id)))}
                />
              ))}
              {wanted
                .filter((_, i) => matches[i]?.length === 0)
                .map((name) => (
                  <div key={name} class="notice missing">
                    <span>There is no entry {quote(String(name))}.</span>
                    {typeof idOrName(String(name)) === "string" && (
                      <Button onClick={() => openDialog((close) => <AddSecret name={String(name)} close={close} />)}>
                        Type it in
                      </Button>
                    )}
                  </div>
                ))}
            </fieldset>
            <Select
              label="For how long"
              options={[...LENGTHS.filter((seconds) => seconds < asked), asked].map((seconds) => [
                String(seconds),
                duration(seconds) + (seconds === asked ? ", as asked" : ""),
              ])}
              value={length}
              onChange={setLength}
            />
          </Form>
        );
      }}
    </Loaded>
  );
}

function AddSecret({ name, close }: { name: string; close: Close<void> }): VNode {
  const { draft, bind } = useDraft({ field: "api_key", value: "", service: "" });
  async function save(): Promise<void> {
    const { field, value, service } = draft;
    const preset = BROKER_PRESETS[service];
    const fields = { [field]: preset ? { use_only: true as const, value } : value };
    if (await tap(changes.createEntry({ name, fields, broker: preset && { ...preset, field } }))) close();
  }
  return (
    <Dialog title={`Add ${quote(name)}`} onCancel={close}>
      <Form submit="Create entry" onSubmit={save} onCancel={() => close()}>
        <TextInput label="Field" required {...bind("field")} />
        <TextInput label="Value" type="password" required {...bind("value")} />
        <Select
          label="The agent may"
          options={[
            ["", "Read it"],
            ...Object.keys(BROKER_PRESETS).map((service) => [service, `Only call ${service} with it`] as const),
          ]}
          {...bind("service")}
        />
      </Form>
    </Dialog>
  );
}
