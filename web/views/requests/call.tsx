// A brokered call that waits for a tap: what it would do, and the form that answers it.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { LIFETIMES } from "../../../src/protocol/limits.ts";
import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { sign } from "../../crypto/authenticator.ts";
import { api, refresh } from "../../state/session.ts";
import { duration } from "../../text/format.ts";
import { grantSentence } from "../../text/requests.ts";
import { Button, Form, type Options, Select, TextInput } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { HeldCallDetail } from "./held-call.tsx";

const RULE_GRANT_SECONDS = [300, 900, LIFETIMES.longestRuleGrant];

const GRANTS: Options<string> = [
  ["", "This call, once"],
  ...RULE_GRANT_SECONDS.map((seconds) => [String(seconds), `Its rule, for ${duration(seconds)}`] as const),
];

export function CallApproval({ request }: { request: VaultRequest }): VNode {
  if (!request.call) return <WithheldCall request={request} />;
  return (
    <div class="card stack">
      <HeldCallDetail request={request} call={request.call} />
      <Answer request={request} />
    </div>
  );
}

/** The page has already said what the tap is for, so the button asks the key without a dialog in between. */
function Answer({ request }: { request: VaultRequest }): VNode {
  const [grant, setGrant] = useState("");
  const ruleSeconds = grant ? Number(grant) : undefined;

  async function approve(): Promise<void> {
    await api().apply(changes.approveCall(request, ruleSeconds), sign);
    refresh();
  }

  return (
    <div class="answer">
      <Form
        submit={ruleSeconds ? `Allow for ${duration(ruleSeconds)}` : "Approve once"}
        onSubmit={approve}
        cancel="Deny"
        onCancel={() => denyWithNote(request)}
      >
        <Select label="Allow" options={GRANTS} value={grant} onChange={setGrant} />
        {/* biome-ignore lint/a11y/noNoninteractiveTabindex: A long rule scrolls, and a keyboard must be able to scroll it. */}
        <p class={ruleSeconds ? "notice warn" : "muted"} role="status" tabIndex={0}>
          {grantSentence(request, ruleSeconds)}
        </p>
      </Form>
    </div>
  );
}

function WithheldCall({ request }: { request: VaultRequest }): VNode {
  return (
    <div class="card stack">
      <p class="notice warn">
        You may not see this call, because you do not reach the entry that it uses. Leave it for an admin who does, or
        deny it.
      </p>
      <div class="actions">
        <Button onClick={() => denyWithNote(request)}>Deny</Button>
      </div>
    </div>
  );
}

function denyWithNote({ id }: VaultRequest): Promise<void> {
  return openDialog((close) => <DenyDialog id={id} close={close} />);
}

function DenyDialog({ id, close }: { id: number; close: Close<void> }): VNode {
  const [note, setNote] = useState("");
  async function deny(): Promise<void> {
    await api().denyRequest(id, note.trim() || undefined);
    close();
    refresh();
  }
  return (
    <Dialog title="Deny the call" onCancel={close}>
      <Form submit="Deny" danger onSubmit={deny} onCancel={() => close()}>
        <TextInput
          label="Note for the agent"
          hint="Optional. Say what it should do instead."
          value={note}
          onChange={setNote}
        />
      </Form>
    </Dialog>
  );
}
