// The two ways to add a hardware key. Both make an invite, which is either used at once or sent as a link. Until it is
// used, it is listed and can be revoked.
import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { randomBytes, toBase64Url } from "../../../src/protocol/bytes.ts";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { Enrolled } from "../../../src/protocol/wire/keys.ts";
import { tap } from "../../approval/dialog.tsx";
import { NO_PRF_MESSAGE } from "../../crypto/authenticator.ts";
import { wrapL3Key, wrappingKeyFrom } from "../../crypto/l3.ts";
import { agentsToShow } from "../../state/agents.ts";
import { api, l3Key, refresh, signedIn } from "../../state/session.ts";
import { dateAndTime } from "../../text/format.ts";
import { hasRoom } from "../../tier/room.ts";
import { Button, Check, Form, Select, useDraft } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { Row, Section } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { showOnce } from "../../ui/show-once.tsx";
import { toast } from "../../ui/toast.tsx";
import { EnrolForm } from "./enrol-form.tsx";
import { needL3Key } from "./l3-key.tsx";

/** Enrols a key that the user has at hand. */
export async function addKey(): Promise<void> {
  const sentence =
    "Add another hardware key of yours. Approve with a key that you already have, and then switch to the new one.";
  const invited = await tap(changes.invite({ agent_id: signedIn().me.id }), { sentence });
  if (!invited) return;
  const { code } = invited.result;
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
  if (enrolled && key && !enrolled.credential.l3_wrap) toast(NO_PRF_MESSAGE, "bad");
  refresh();
}

export async function invite(agentId: number = signedIn().me.id): Promise<void> {
  if (!(await hasRoom("keys"))) return;
  const agents = await agentsToShow();
  const admins = agents.filter(({ admin }) => admin);
  const link = await openDialog<string>((close) => <InviteDialog admins={admins} agentId={agentId} close={close} />);
  if (!link) return;
  const note =
    location.hostname === "localhost"
      ? "Open it within an hour. It works once, and only on this computer, because the vault is at localhost."
      : "Scan it, or open the link on the other device, within an hour. It works once, so guard it like a password.";
  await showOnce({ title: "The invite", what: "invite link", text: link, note, qr: true });
}

export function OpenInvites(): VNode {
  const loading = useLoad(() => Promise.all([api().listInvites(), agentsToShow()]));
  return (
    <Loaded from={loading}>
      {([invites, agents]) => {
        if (invites.length === 0) return null;
        const nameOf = (id: number): string => agents.find((agent) => agent.id === id)?.name ?? `agent ${id}`;
        return (
          <Section title="Open invites" intro="Whoever holds one of these can enrol a hardware key.">
            <ul class="rows">
              {invites
                .toSorted((a, b) => a.expires_at - b.expires_at)
                .map(({ id, agent_id, invited_by, expires_at }) => (
                  <Row
                    key={id}
                    title={`Invite for ${nameOf(agent_id)}`}
                    detail={`Made by ${nameOf(invited_by)} · works until ${dateAndTime(expires_at)}`}
                  >
                    <Button tone="danger" onClick={() => tap(changes.revokeInvite(id))}>
                      Revoke
                    </Button>
                  </Row>
                ))}
            </ul>
          </Section>
        );
      }}
    </Loaded>
  );
}

function InviteDialog({ admins, agentId, close }: { admins: Agent[]; agentId: number; close: Close<string> }): VNode {
  const { draft, bind } = useDraft({
    agent: String(agentId),
    l3: l3Key.value !== undefined && agentId === signedIn().me.id,
  });
  async function makeLink(): Promise<void> {
    const key = draft.l3 ? await needL3Key() : undefined;
    if (draft.l3 && !key) return;

    // The vault gets the L3 key wrapped under a random secret, and only the link carries that secret.
    const secret = randomBytes(32);
    let l3_wrap: string | undefined;
    if (key) {
      const wrappingKey = await wrappingKeyFrom("invite", secret);
      l3_wrap = await wrapL3Key(wrappingKey, key);
    }

    const invited = await tap(changes.invite({ agent_id: Number(draft.agent), l3_wrap }));
    if (!invited) return;
    const link = `${location.origin}/#invite=${invited.result.code}`;
    close(key ? `${link}&l3=${toBase64Url(secret)}` : link);
  }
  return (
    <Dialog title="Invite a device or an admin" onCancel={close}>
      <Form submit="Make the link" onSubmit={makeLink} onCancel={() => close()}>
        <Select
          label="Whose key it will be"
          hint="For another person, first create an admin under Agents."
          options={admins.map(({ id, name }) => [String(id), name])}
          {...bind("agent")}
        />
        <Check
          label="The new key opens hardware-only fields"
          hint="The link then carries a secret that the vault never sees."
          {...bind("l3")}
        />
      </Form>
    </Dialog>
  );
}
