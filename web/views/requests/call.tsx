// A brokered call or a login that waits for a tap: what it would do, and the form that answers it.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { LIFETIMES } from "../../../src/protocol/limits.ts";
import type { VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { sign } from "../../crypto/authenticator.ts";
import { api, refresh } from "../../state/session.ts";
import { duration, showHiddenChars } from "../../text/format.ts";
import { addressOf, callOrLogin, grantSentence, isForLogin } from "../../text/requests.ts";
import { Button, Form, type Options, Select } from "../../ui/controls.tsx";
import { outcomeOf } from "../../ui/outcome.tsx";
import { denyWithNote } from "./deny.tsx";
import { HeldCallDetail } from "./held-call.tsx";

const RULE_GRANT_SECONDS = [300, 900, LIFETIMES.longestRuleGrant];

function grantOptions(request: VaultRequest): Options<string> {
  const more = isForLogin(request) ? "Such logins" : "Its rule";
  return [
    ["", `This ${callOrLogin(request)}, once`],
    ...RULE_GRANT_SECONDS.map((seconds) => [String(seconds), `${more}, for ${duration(seconds)}`] as const),
  ];
}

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
    await outcomeOf(api().apply(changes.approveCall(request, ruleSeconds), sign)).finally(refresh);
  }

  return (
    <div class="answer">
      <Form
        submit={ruleSeconds ? `Allow for ${duration(ruleSeconds)}` : "Approve once"}
        onSubmit={approve}
        cancel="Deny"
        onCancel={() => denyWithNote(request)}
      >
        <CallInBrief request={request} />
        <Select label="Allow" options={grantOptions(request)} value={grant} onChange={setGrant} />
        {/* biome-ignore lint/a11y/noNoninteractiveTabindex: A long rule scrolls, and a keyboard must be able to scroll it. */}
        <p class={ruleSeconds ? "notice warn" : "muted"} role="status" tabIndex={0}>
          {grantSentence(request, ruleSeconds)}
        </p>
      </Form>
    </div>
  );
}

/** On a phone the answer can cover the page above it, so it repeats what it approves. A login's grant says that itself. */
function CallInBrief({ request: { method, call } }: { request: VaultRequest }): VNode | null {
  if (!call || call.login) return null;
  const target = call.updates ? call.updates.map(({ ref }) => ref).join(" ") : addressOf(call).path;
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: A long path scrolls, and a keyboard must be able to scroll it.
    <code class="agent-text in-brief" tabIndex={0}>
      {showHiddenChars(`${call.updates ? "Push" : method} ${target}`)}
    </code>
  );
}

function WithheldCall({ request }: { request: VaultRequest }): VNode {
  return (
    <div class="card stack">
      <p class="notice warn">
        You may not see this {callOrLogin(request)}, because you do not reach the entry that it uses. Leave it for an
        admin who does, or deny it.
      </p>
      <div class="actions">
        <Button onClick={() => denyWithNote(request)}>Deny</Button>
      </div>
    </div>
  );
}
