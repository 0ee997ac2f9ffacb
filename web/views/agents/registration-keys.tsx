import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { lists } from "../../../src/client/lists.ts";
import type { MintedKey, RegistrationKey } from "../../../src/protocol/wire/registration.ts";
import { tap } from "../../approval/dialog.tsx";
import { count, relativeTime } from "../../text/format.ts";
import { Button, Check, TextInput } from "../../ui/controls.tsx";
import { type Close, FormDialog, openDialog } from "../../ui/dialog.tsx";
import { useDialogDraft } from "../../ui/dialog-draft.ts";
import { Badge, Empty, Page, Row } from "../../ui/layout.tsx";
import { Paged } from "../../ui/load.tsx";
import { showOnce } from "../../ui/show-once.tsx";
import { ScopePicker } from "./scope-picker.tsx";

const STATES = { active: "Active", expired: "Expired", consumed: "Used", revoked: "Revoked" };

async function mint(): Promise<void> {
  const minted = await openDialog<MintedKey>((close) => <MintDialog close={close} />);
  if (!minted) return;
  const note = `It is shown once. On the agent's machine, run “covault register --url ${location.origin} --name NAME” and paste the key when it asks.`;
  await showOnce({ title: "The registration key", what: "registration key", text: minted.key, note });
}

export function RegistrationKeys(): VNode {
  const create = (
    <Button tone="primary" icon="plus" onClick={mint}>
      New key
    </Button>
  );
  return (
    <Page title="Registration keys" intro="With one, an agent makes its own token and needs no tap." actions={create}>
      <Paged
        path={lists.registrationKeys({ limit: 100 })}
        empty={
          <Empty title="No registration keys yet.">They suit CI runners and machines that you set up by script.</Empty>
        }
      >
        {(keys) => (
          <ul class="rows">
            {keys.map((key) => (
              <RegistrationKeyRow key={key.id} registrationKey={key} />
            ))}
          </ul>
        )}
      </Paged>
    </Page>
  );
}

function RegistrationKeyRow({ registrationKey }: { registrationKey: RegistrationKey }): VNode {
  const { id, name, prefix, state, reusable, uses, expires_at } = registrationKey;
  const isActive = state === "active";
  const details = [`${prefix}…`, reusable ? "reusable" : "one-shot", count(uses, "use")];
  if (isActive) details.push(`expires ${relativeTime(expires_at)}`);
  return (
    <Row
      title={name}
      badges={<Badge tone={isActive ? "good" : undefined}>{STATES[state]}</Badge>}
      detail={details.join(" · ")}
    >
      {isActive && (
        <Button tone="danger" onClick={() => tap(changes.revokeRegistrationKey(id))}>
          Revoke
        </Button>
      )}
    </Row>
  );
}

function MintDialog({ close }: { close: Close<MintedKey> }): VNode {
  const { draft, bind } = useDialogDraft({ name: "", days: "7", hours: "", reusable: false, scopes: "" }, mint);
  async function save(): Promise<void> {
    const { name, reusable, scopes } = draft;
    const agent_ttl_seconds = draft.hours ? Number(draft.hours) * 3600 : undefined;
    const expires_in_days = Number(draft.days);
    const made = await tap(changes.mintRegistrationKey({ name, reusable, scopes, expires_in_days, agent_ttl_seconds }));
    if (made) close(made.result);
  }
  return (
    <FormDialog title="New registration key" wide submit="Create key" onSubmit={save} onCancel={close}>
      <TextInput label="Name" required {...bind("name")} />
      <div class="pair">
        <TextInput label="Days that the key works" type="number" required {...bind("days")} />
        <TextInput label="Hours that its agents live" type="number" placeholder="No limit" {...bind("hours")} />
      </div>
      <Check label="Reusable" hint="Otherwise it makes one agent." {...bind("reusable")} />
      <ScopePicker
        legend="Groups that its agents join"
        hint="Each also gets a scope of its own."
        groupsOnly
        {...bind("scopes")}
      />
    </FormDialog>
  );
}
