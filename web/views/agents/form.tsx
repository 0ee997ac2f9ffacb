// The dialog that creates or edits an agent.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { joinScopes, splitScopes } from "../../../src/protocol/scopes.ts";
import type { Agent, AgentUpdate, AgentWithToken } from "../../../src/protocol/wire/agents.ts";
import { tap } from "../../approval/dialog.tsx";
import { isStale } from "../../approval/stale.ts";
import { go } from "../../state/router.ts";
import { api, refresh } from "../../state/session.ts";
import { isPast, splitList } from "../../text/format.ts";
import { hasRoom } from "../../tier/room.ts";
import { Check, TextInput } from "../../ui/controls.tsx";
import { FormDialog, openDialog } from "../../ui/dialog.tsx";
import { useDialogDraft } from "../../ui/dialog-draft.ts";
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
  if (await hasRoom("agents")) await askForAgent();
}

async function askForAgent(): Promise<void> {
  const agent = await openDialog<AgentWithToken>((close) => {
    async function save(update: AgentUpdate): Promise<void> {
      const made = await tap(changes.createAgent({ ...update, name: update.name ?? "" }));
      if (made) close(made.result);
    }
    return <AgentForm save={save} cancel={close} />;
  });
  if (!agent) return;
  await showToken(agent);
  go(`/agents/${agent.id}`);
}

export function editAgent(agent: Agent): Promise<void> {
  return openDialog((close) => {
    async function save(update: AgentUpdate): Promise<void> {
      const saved = await tap(changes.updateAgent(agent.id, update), { handles: "stale_version" });
      if (saved) close();
    }
    return <AgentForm agent={agent} save={save} cancel={close} />;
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

type AgentDraft = ReturnType<typeof draftOf>;

/** Returns the keys of `after` whose values are not as in `before`. */
function differences<Values extends Record<string, unknown>>(before: Values, after: Values): Partial<Values> {
  const differing = Object.entries(after).filter(
    ([key, value]) => JSON.stringify(value) !== JSON.stringify(before[key]),
  );
  return Object.fromEntries(differing) as Partial<Values>;
}

/** Puts my edits on top of what someone else has saved. Scopes merge one by one, so one that they removed stays removed. */
function merge(base: AgentDraft, mine: AgentDraft, theirs: AgentDraft): AgentDraft {
  const baseScopes = splitScopes(base.scopes);
  const myScopes = splitScopes(mine.scopes);
  const added = myScopes.filter((scope) => !baseScopes.includes(scope));
  const kept = splitScopes(theirs.scopes).filter((scope) => myScopes.includes(scope) || !baseScopes.includes(scope));
  return { ...theirs, ...differences(base, mine), scopes: joinScopes([...kept, ...added]) };
}

function toUpdate(draft: AgentDraft): AgentUpdate {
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

function hasGuards({ expires, addresses, cap, writes }: ReturnType<typeof draftOf>): boolean {
  return Boolean(expires || addresses || cap || writes);
}

interface AgentFormProps {
  agent?: Agent;
  /** Receives only the settings that differ, so that the approval dialog lists just what changes. */
  save(update: AgentUpdate): Promise<void>;
  cancel(): void;
}

function AgentForm({ agent: opened, save, cancel }: AgentFormProps): VNode {
  // The saved version that the edits apply to. It is unset for a new agent, and moves on after a merge.
  const [agent, setAgent] = useState(opened);
  const initial = draftOf(agent);
  const { draft, setDraft, bind } = useDialogDraft(initial, () => (agent ? editAgent(agent) : askForAgent()));
  const [startedWithGuards] = useState(hasGuards(draft));

  async function submit(): Promise<void> {
    const update = differences(toUpdate(initial), toUpdate(draft));
    if (agent && Object.keys(update).length === 0) {
      cancel();
      return;
    }
    if (!agent && update.expires_at && isPast(update.expires_at)) {
      throw new Error("Expires: that time has passed, so the new token would never work.");
    }
    try {
      await save({ ...update, version: agent?.version });
    } catch (error) {
      if (!agent || !isStale(error)) throw error;
      const latest = await api().getAgent(agent.id);
      setAgent(latest);
      setDraft(merge(initial, draft, draftOf(latest)));
      refresh();
    }
  }

  return (
    <FormDialog
      title={agent ? "Edit agent" : "New agent"}
      wide
      submit={agent ? "Save" : "Create agent"}
      onSubmit={submit}
      onCancel={cancel}
    >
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
          key={agent.version}
          legend="Scopes"
          hint="It reaches the entries that are shared with any of these."
          groupsOnly
          {...bind("scopes")}
        />
      )}
      <details open={startedWithGuards || hasGuards(initial)}>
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
      {agent !== opened && (
        <p class="notice warn" role="alert">
          This agent changed while you were editing it{agent?.locked && ", and is locked"}. Your edits are now on top of
          those changes. Check them, and save again.
        </p>
      )}
    </FormDialog>
  );
}
