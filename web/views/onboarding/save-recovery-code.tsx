import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Enrolled } from "../../../src/protocol/wire/keys.ts";
import { Button, Check, Form } from "../../ui/controls.tsx";
import { Copyable, download } from "../../ui/copy.tsx";
import { useLeaveWarning } from "../../ui/leave-warning.tsx";

export interface OneTimeSecrets {
  recoveryCode: string;
  enrolled?: Enrolled;
}

export const NO_PRF =
  "This key approves changes, but it cannot open L3 fields: it does not offer the PRF extension. Use a key that does, or the recovery code.";

/** What is shown once and must be kept. */
export function SaveRecoveryCode({
  recoveryCode,
  enrolled,
  onDone,
  onCancel,
}: OneTimeSecrets & { onDone(): unknown; onCancel?(): void }): VNode {
  const [saved, setSaved] = useState(false);
  useLeaveWarning(!saved);
  const sheet = `Covault recovery code for ${location.origin}\n\n${recoveryCode}\n`;
  return (
    <Form submit="Continue" onSubmit={onDone} onCancel={onCancel}>
      <p>
        If you lose every key, this code is the only way back in, and the only way to your L3 fields. Whoever holds it
        can take over the vault. It is shown once: keep it offline.
      </p>
      <Copyable what="recovery code" text={recoveryCode} />
      <div class="actions">
        <Button onClick={() => download("covault-recovery-code.txt", sheet)}>Download</Button>
      </div>
      {enrolled?.token && (
        <>
          <h2>The owner's token</h2>
          <p>For the CLI and scripts; the console never needs it. It reads every entry, and is also shown once.</p>
          <Copyable what="owner token" text={enrolled.token} />
        </>
      )}
      {enrolled && !enrolled.credential.l3_wrap && <p class="notice warn">{NO_PRF}</p>}
      <Check label="I have saved the recovery code" required value={saved} onChange={setSaved} />
    </Form>
  );
}
