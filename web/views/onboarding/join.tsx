import type { VNode } from "preact";
import { fromBase64 } from "../../../src/protocol/bytes.ts";
import type { Enrolled } from "../../../src/protocol/wire/keys.ts";
import { type L3Key, unwrapL3Key, wrappingKeyFrom } from "../../crypto/l3.ts";
import { go, onboardingLink } from "../../state/router.ts";
import { toast } from "../../ui/toast.tsx";
import { EnrolForm } from "../keys/enrol-form.tsx";
import { Frame } from "./frame.tsx";

/** The screen that an invite link opens. `secret`, which only the link holds, unwraps the invite's L3 key. */
export function Join({ code, secret }: { code: string; secret: string | null }): VNode {
  async function unwrap(wrap: string): Promise<L3Key | undefined> {
    const wrappingKey = await wrappingKeyFrom("invite", fromBase64(secret ?? ""));
    return unwrapL3Key(wrappingKey, wrap);
  }
  async function prepare(wrap: string | undefined): Promise<{ key?: L3Key }> {
    if (!wrap) return {};
    const key = await unwrap(wrap).catch(() => undefined);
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
