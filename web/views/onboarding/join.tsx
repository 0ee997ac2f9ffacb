import type { VNode } from "preact";
import { fromBase64 } from "../../../src/protocol/bytes.ts";
import type { Enrolled } from "../../../src/protocol/wire/keys.ts";
import { type L3Key, unwrapL3Key, wrappingKeyFrom } from "../../crypto/l3.ts";
import { go, onboardingLink } from "../../state/router.ts";
import { toast } from "../../ui/toast.tsx";
import { EnrolForm } from "../keys/enrol-form.tsx";
import { Frame } from "./frame.tsx";

/** `secret` opens the L3 key that came with the invite. Only the link holds it. */
export function Join({ code, secret }: { code: string; secret: string | null }): VNode {
  async function prepare(wrap: string | undefined): Promise<{ key?: L3Key }> {
    if (!wrap) return {};
    const open = async () => unwrapL3Key(await wrappingKeyFrom("invite", fromBase64(secret ?? "")), wrap);
    const key = await open().catch(() => undefined);
    if (!key) throw new Error("The link is cut short. Copy all of it, and open it again.");
    return { key };
  }
  function enrolled({ agent }: Enrolled): void {
    toast(`The key is enrolled for ${agent.name}.`);
    go("/keys");
    onboardingLink.set(undefined);
  }
  return (
    <Frame title="Enrol your key" intro={`You are invited to approve changes in the vault at ${location.host}.`}>
      <EnrolForm
        plan={async () => ({ code, sign_in: true, prepare })}
        onEnrolled={enrolled}
        onCancel={() => onboardingLink.set(undefined)}
      />
    </Frame>
  );
}
