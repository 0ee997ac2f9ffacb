// The dialog that creates or edits an agent.
import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { Agent, AgentUpdate, AgentWithToken } from "../../../src/protocol/wire/agents.ts";
import { tap } from "../../approval/dialog.tsx";
import { go } from "../../state/router.ts";
import { splitList } from "../../text/format.ts";
import { Check, Form, TextInput, useDraft } from "../../ui/controls.tsx";
import { Dialog, openDialog } from "../../ui/dialog.tsx";
import { showToken } from "./connect.tsx";
import { ScopePicker } from "./scope-picker.tsx";

export const ROLES: Record<Agent["kind"], { label: string; hint: string; all_access: boolean; admin: boolean }> = {
  agent: { label: "Agent", hint: "Reads only the entries that are shared with it.", all_access: false, admin: false },
  technician: { label: "Technician", hint: "Reads every entry, and changes nothing.", all_access: true, admin: false },
  admin: {
    label: "Admin",
    hint: "Makes changes with a tap, and reads what is shared with it.",
    all_access: false,
    admin: true,
  },
  owner: { label: "Owner", hint: "Reads every entry, and makes changes with a tap.", all_access: true, admin: true },
};

export async function createAgent(): Promise<void> {
  const agent = await openDialog<AgentWithToken>((close) => {
    async function save(update: AgentUpdate): Promise<void> {
      const made = await tap(changes.createAgent({ ...update, name: update.name ?? "" }));
      if (made) close(made.result);
    }
    return <AgentForm save={save} cancel={() => close()} />;
  });
  if (!agent) return;
  await showToken(agent);
  go(`/agents/${agent.id}`);
}

export function editAgent(agent: Agent): Promise<void> {
  return openDialog((close) => {
    async function save(update: AgentUpdate): Promise<void> {
      if (Object.keys(update).length === 0) {
        close();
        return;
      }
      const saved = await tap(changes.updateAgent(agent.id, update));
      if (saved) close();
    }
    return <AgentForm agent={agent} save={save} cancel={() => close()} />;
  });
}

/** Formats a time for a `datetime-local` input, which takes local time without a zone. */
function toLocalInput(time: number): string {
  const date = new Date(time * 1000);
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, "YYYY-MM-DDTHH:mm".length);
}

function draftOf(agent: Agent | undefined) {
  return {
    name: agent?.name ?? "",
    kind: agent?.kind ?? "agent",
    scopes: agent?.scopes ?? "",
    expires: agent?.expires_at ? toLocalInput(agent.expires_at) : "",
    addresses: agent?.allowed_ips.join(", ") ?? "",
    cap: String(agent?.max_entries_per_hour ?? ""),
    writes: agent?.capabilities.includes("entries:write") ?? false,
  };
}

function toUpdate(draft: ReturnType<typeof draftOf>): AgentUpdate {
  const { all_access, admin } = ROLES[draft.kind];
  return {
    name: draft.name,
    all_access,
    admin,
    scopes: draft.scopes,
    expires_at: draft.expires ? Math.floor(new Date(draft.expires).getTime() / 1000) : null,
    allowed_ips: splitList(draft.addresses),
    max_entries_per_hour: draft.cap ? Number(draft.cap) : null,
    capabilities: draft.writes ? ["entries:write"] : [],
  };
}

interface AgentFormProps {
  agent?: Agent;
  /** Receives only the settings that differ, so that the approval dialog lists just what changes. */
  save(update: AgentUpdate): Promise<void>;
  cancel(): void;
}

function AgentForm({ agent, save, cancel }: AgentFormProps): VNode {
  const initial = draftOf(agent);
  const { draft, bind } = useDraft(initial);
  function submit(): Promise<void> {
    const before: Record<string, unknown> = toUpdate(initial);
    const differing = Object.entries(toUpdate(draft)).filter(
      ([key, value]) => JSON.stringify(value) !== JSON.stringify(before[key]),
    );
    return save(Object.fromEntries(differing));
  }
  return (
    <Dialog title={agent ? "Edit agent" : "New agent"} wide onCancel={cancel}>
      <Form submit={agent ? "Save" : "Create agent"} onSubmit={submit} onCancel={cancel}>
        <TextInput label="Name" required {...bind("name")} />
        <fieldset>
          <legend>Role</legend>
          <div class="pair">
            {Object.entries(ROLES).map(([kind, { label, hint }]) => (
              <Check
                key={kind}
                group="role"
                label={label}
                hint={hint}
                value={draft.kind === kind}
                onChange={() => bind("kind").onChange(kind as Agent["kind"])}
              />
            ))}
          </div>
        </fieldset>
        {agent && (
          <ScopePicker
            legend="Scopes"
            hint="It reaches the entries that are shared with any of these."
            groupsOnly
            {...bind("scopes")}
          />
        )}
        <details open={Boolean(initial.expires || initial.addresses || initial.cap || initial.writes)}>
          <summary>Guards and capabilities</summary>
          <div class="stack">
            <div class="pair">
              <TextInput label="Expires" type="datetime-local" {...bind("expires")} />
              <TextInput label="Entries an hour, at most" type="number" placeholder="No limit" {...bind("cap")} />
            </div>
            <TextInput
              label="Allowed addresses"
              placeholder="Any"
              hint="IPv4, IPv6 or CIDR blocks, with commas between."
              {...bind("addresses")}
            />
            <Check
              label="May store test credentials without a tap"
              hint="Works only in a vault that was started as a sandbox."
              {...bind("writes")}
            />
          </div>
        </details>
      </Form>
    </Dialog>
  );
}
