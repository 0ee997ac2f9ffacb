// The page on which the owner enters the code that `covault init` shows, sees what that machine asks for, and approves it.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import type { Pairing } from "../../../src/protocol/wire/pairings.ts";
import { tap } from "../../approval/dialog.tsx";
import { go } from "../../state/router.ts";
import { api } from "../../state/session.ts";
import { brokerInWords } from "../../text/broker.ts";
import { KIND_NAMES } from "../../text/field-kinds.ts";
import { quote, relativeTime, replaceControlChars } from "../../text/format.ts";
import { Form, TextInput } from "../../ui/controls.tsx";
import { Facts, Page, Row } from "../../ui/layout.tsx";
import { toast } from "../../ui/toast.tsx";
import { ScopePicker } from "./scope-picker.tsx";

interface Found {
  code: string;
  pairing: Pairing;
}

export function Pair(): VNode {
  const [typed, setTyped] = useState("");
  const [found, setFound] = useState<Found>();

  async function lookUp(): Promise<void> {
    const letters = typed.toUpperCase().replace(/[\s-]/g, "");
    if (!/^[A-Z]{8}$/.test(letters)) throw new Error("A code is eight letters, as in ABCD-EFGH.");
    const code = `${letters.slice(0, 4)}-${letters.slice(4)}`;
    setFound({ code, pairing: await api().getPairing(code) });
  }

  return (
    <Page title="Pair a machine" intro="Run “covault init” in a project's folder, and enter the code that it shows.">
      {found ? (
        <PairingForm {...found} />
      ) : (
        <Form submit="Continue" onSubmit={lookUp}>
          <TextInput
            label="Code"
            hint="Enter only a code from a machine that you know. Whoever began the pairing gets a token for this vault."
            placeholder="ABCD-EFGH"
            mono
            required
            value={typed}
            onChange={setTyped}
          />
        </Form>
      )}
    </Page>
  );
}

function PairingForm({ code, pairing }: Found): VNode {
  const { agent_id, agent_name, ip, created_at, entries } = pairing;
  const [scopes, setScopes] = useState("");

  async function approve(): Promise<void> {
    const approved = await tap(changes.approvePairing(code, { scopes: scopes || undefined }));
    if (!approved) return;
    toast("Paired. The machine carries on by itself.");
    go(`/agents/${approved.result.agent_id}`);
  }

  async function deny(): Promise<void> {
    await api().denyPairing(code);
    go("/agents");
  }

  return (
    <Form submit="Approve" onSubmit={approve} cancel="Deny" onCancel={deny}>
      <Facts
        facts={[
          [agent_id === null ? "New agent" : "For the agent", quote(agent_name)],
          ["Asked from", `${ip ?? "An unknown address"}, ${relativeTime(created_at)}`],
        ]}
      />
      <h2>{entries.length > 0 ? "Its new entries" : "It brings no entries"}</h2>
      {entries.length > 0 && (
        <ul class="rows in-full">
          {entries.map((entry) => (
            <Row key={entry.name} title={replaceControlChars(entry.name)} detail={<EntryFacts entry={entry} />} />
          ))}
        </ul>
      )}
      {agent_id === null && (
        <ScopePicker
          legend="Also let it read what these reach"
          hint="With none ticked, it reaches only its own entries."
          value={scopes}
          onChange={setScopes}
        />
      )}
    </Form>
  );
}

function EntryFacts({ entry: { field_names, field_kinds, broker } }: { entry: Pairing["entries"][number] }): VNode {
  const fields = field_names.map((name, i) =>
    field_kinds[i] === "use_only" ? `${name} (${KIND_NAMES.use_only})` : name,
  );
  return (
    <>
      <p>{replaceControlChars(fields.join(" · "))}</p>
      {broker && <p>{brokerInWords(broker)}</p>}
    </>
  );
}
