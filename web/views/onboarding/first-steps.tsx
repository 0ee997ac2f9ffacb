import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import type { AgentWithToken } from "../../../src/protocol/wire/agents.ts";
import { tap } from "../../approval/dialog.tsx";
import { useCell } from "../../state/cell.ts";
import { go, onboardingLink } from "../../state/router.ts";
import { session } from "../../state/session.ts";
import { quote } from "../../text/format.ts";
import { Button, Form, TextInput, useDraft } from "../../ui/controls.tsx";
import { Copyable } from "../../ui/copy.tsx";
import { StrayWhiteSpace } from "../../ui/stray-white-space.tsx";
import { Connect } from "../agents/connect.tsx";
import { Frame } from "./frame.tsx";

const SKIP = "Skip to the console";

function finish(): void {
  onboardingLink.set(undefined);
}

/** The rest of a first run. It leads to `covault init`, which does with one tap what takes three by hand. */
export function FirstSteps(): VNode {
  const [byHand, setByHand] = useState(false);
  const signedIn = useCell(session);
  useEffect(() => {
    if (!signedIn) finish();
  }, [signedIn]);

  function enterCode(): void {
    go("/pair");
    finish();
  }

  if (byHand) return <StepsByHand />;
  const intro = "Run this in a project's folder. It shows a code, and one tap then moves the project's secrets here.";
  return (
    <Frame step="Connect" title="Protect a project" intro={intro}>
      <Form submit="Enter the code" onSubmit={enterCode} cancel={SKIP} onCancel={finish}>
        <Copyable what="command" text={`covault init --url ${location.origin}`} />
        <small>To install the command, run “npm install -g .” in a clone of Covault.</small>
        <div>
          <Button onClick={() => setByHand(true)}>Add a secret by hand</Button>
        </div>
      </Form>
    </Frame>
  );
}

/** An entry, an agent that reaches it, and a command to paste. */
function StepsByHand(): VNode {
  const { draft, bind } = useDraft({ name: "", field: "api_key", value: "", agent: "Claude Code" });
  const [entryId, setEntryId] = useState<number>();
  const [newAgent, setNewAgent] = useState<{ agent: AgentWithToken; reaches: boolean }>();

  async function addEntry(): Promise<void> {
    const created = await tap(changes.createEntry({ name: draft.name, fields: { [draft.field]: draft.value } }));
    setEntryId(created?.result.id);
  }

  async function addAgent(id: number): Promise<void> {
    const created = await tap(changes.createAgent({ name: draft.agent }));
    if (!created) return;
    const agent = created.result;
    // The token is shown only once, so it must be shown even if sharing the entry fails.
    const shared = await tap(changes.setScopes(id, agent.scopes)).catch(() => undefined);
    setNewAgent({ agent, reaches: shared !== undefined });
  }

  if (newAgent) {
    return (
      <Frame step="Connect" title="Connect your agent">
        <Form submit="Open the console" onSubmit={finish}>
          {!newAgent.reaches && <p class="notice warn">The agent reaches nothing yet. Edit an entry to share it.</p>}
          <Connect agent={newAgent.agent} />
        </Form>
      </Frame>
    );
  }
  if (entryId !== undefined) {
    const intro = `It gets a token that opens ${quote(draft.name)} and nothing else. That takes two taps: one to create it, and one to share the entry.`;
    return (
      <Frame step="Connect" title="Add your first agent" intro={intro}>
        <Form submit="Create agent" onSubmit={() => addAgent(entryId)} cancel={SKIP} onCancel={finish}>
          <TextInput label="Agent name" required {...bind("agent")} />
        </Form>
      </Frame>
    );
  }
  return (
    <Frame
      step="Connect"
      title="Store your first secret"
      intro="An entry is a name and some fields. You can add more fields later."
    >
      <Form submit="Create entry" onSubmit={addEntry} cancel={SKIP} onCancel={finish}>
        <TextInput label="Entry name" placeholder="GitHub" required {...bind("name")} />
        <div class="pair">
          <TextInput label="Field" required {...bind("field")} />
          <TextInput label="Value" type="password" required {...bind("value")} />
        </div>
        <StrayWhiteSpace {...bind("value")} />
      </Form>
    </Frame>
  );
}
