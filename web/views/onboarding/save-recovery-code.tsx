import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Enrolled } from "../../../src/protocol/wire/keys.ts";
import { NO_PRF_MESSAGE } from "../../crypto/authenticator.ts";
import { Button, Check, Form } from "../../ui/controls.tsx";
import { Copyable, download } from "../../ui/copy.tsx";
import { useLeaveWarning } from "../../ui/leave-warning.tsx";

export interface OneTimeSecrets {
  recoveryCode: string;
  enrolled?: Enrolled;
}

interface SaveRecoveryCodeProps extends OneTimeSecrets {
  /** Whether a lost reply would have held a new token for the owner. */
  isTokenLost?: boolean;
  onDone(): unknown;
  onCancel?(): void;
}

/** Shows a new recovery code, and the owner's token if there is a new one. Neither can be shown again. */
export function SaveRecoveryCode({
  recoveryCode,
  enrolled,
  isTokenLost,
  onDone,
  onCancel,
}: SaveRecoveryCodeProps): VNode {
  const [saved, setSaved] = useState(false);
  useLeaveWarning(!saved);
  const fileText = `Covault recovery code for ${location.origin}\n\n${recoveryCode}\n`;
  return (
    <Form submit="Continue" onSubmit={onDone} onCancel={onCancel}>
      <p>
        If you lose every key, this code is the only way back in, and the only way to your hardware-only fields. Whoever
        holds it can take over the vault. It is shown once: keep it offline.
      </p>
      <Copyable what="recovery code" text={recoveryCode} />
      <div class="actions">
        <Button onClick={() => download("covault-recovery-code.txt", fileText)}>Download</Button>
      </div>
      {enrolled?.token && (
        <>
          <h2>The owner's token</h2>
          <p>For the CLI and scripts; the console never needs it. It reads every entry, and is also shown once.</p>
          <Copyable what="owner token" text={enrolled.token} />
        </>
      )}
      {isTokenLost && (
        <p class="notice warn">
          The owner's new token was lost with the reply. If you need one for the CLI, sign in, open the owner under
          Agents, and choose Rotate token.
        </p>
      )}
      {enrolled && !enrolled.credential.l3_wrap && <p class="notice warn">{NO_PRF_MESSAGE}</p>}
      <Check label="I have saved the recovery code" required value={saved} onChange={setSaved} />
    </Form>
  );
}
