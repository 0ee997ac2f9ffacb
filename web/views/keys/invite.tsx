import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { randomBytes, toBase64Url } from "../../../src/protocol/bytes.ts";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { Enrolled } from "../../../src/protocol/wire/keys.ts";
import { tap } from "../../approval/dialog.tsx";
import { wrapL3Key, wrappingKeyFrom } from "../../crypto/l3.ts";
import { api, l3Key, refresh, signedIn } from "../../state/session.ts";
import { Check, Form, Select, useDraft } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { showOnce } from "../../ui/show-once.tsx";
import { toast } from "../../ui/toast.tsx";
import { NO_PRF } from "../onboarding/save-recovery-code.tsx";
import { EnrolForm } from "./enrol-form.tsx";
import { needL3Key } from "./l3-key.tsx";

/** A key that is at hand: an invite, used on the spot. */
export async function addKey(): Promise<void> {
  const code = (await tap(changes.invite({ agent_id: signedIn().me.id })))?.result.code;
  if (!code) return;
  const key = l3Key.value;
  const enrolled = await openDialog<Enrolled>((close) => (
    <Dialog title="Add a key" onCancel={close}>
      <EnrolForm
        plan={async () => ({ code, prepare: async () => ({ key }) })}
        onEnrolled={close}
        onCancel={() => close()}
      >
        <p>Now switch to the new key.</p>
      </EnrolForm>
    </Dialog>
  ));
  if (enrolled && key && !enrolled.credential.l3_wrap) toast(NO_PRF, "bad");
  refresh();
}

export async function invite(agentId: number = signedIn().me.id): Promise<void> {
  const admins = (await api().listAgents()).filter(({ admin }) => admin);
  const link = await openDialog<string>((close) => <InviteDialog admins={admins} agentId={agentId} close={close} />);
  if (!link) return;
  const note = "Open it on the other device within an hour. It works once, so send it as you would a password.";
  await showOnce({ title: "The invite", what: "invite link", text: link, note });
}

function InviteDialog({ admins, agentId, close }: { admins: Agent[]; agentId: number; close: Close<string> }): VNode {
  const { draft, bind } = useDraft({
    agent: String(agentId),
    l3: l3Key.value !== undefined && agentId === signedIn().me.id,
  });
  async function make(): Promise<void> {
    const key = draft.l3 ? await needL3Key() : undefined;
    if (draft.l3 && !key) return;
    const secret = randomBytes(32);
    const l3_wrap = key && (await wrapL3Key(await wrappingKeyFrom("invite", secret), key));
    const made = await tap(changes.invite({ agent_id: Number(draft.agent), l3_wrap }));
    if (made) close(`${location.origin}/#invite=${made.result.code}${key ? `&l3=${toBase64Url(secret)}` : ""}`);
  }
  return (
    <Dialog title="Invite a device or an admin" onCancel={close}>
      <Form submit="Make the link" onSubmit={make} onCancel={() => close()}>
        <Select
          label="Whose key it will be"
          hint="For another person, first create an admin under Agents."
          options={admins.map(({ id, name }) => [String(id), name])}
          {...bind("agent")}
        />
        <Check
          label="The new key opens L3 fields"
          hint="The link then carries a secret that the vault never sees."
          {...bind("l3")}
        />
      </Form>
    </Dialog>
  );
}
