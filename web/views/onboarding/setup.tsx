// A vault's first run: enrol the owner's hardware key, save the recovery code, then go on to the first steps.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { newL3Key } from "../../crypto/l3.ts";
import { newRecoveryCode, recoveryFor } from "../../crypto/recovery-code.ts";
import { TextInput } from "../../ui/controls.tsx";
import { EnrolForm } from "../keys/enrol-form.tsx";
import { FirstSteps } from "./first-steps.tsx";
import { Frame } from "./frame.tsx";
import { type OneTimeSecrets, SaveRecoveryCode } from "./save-recovery-code.tsx";

export function Setup({ code: codeFromLink }: { code: string }): VNode {
  const [code, setCode] = useState(codeFromLink);
  const [recoveryCode] = useState(newRecoveryCode);
  const [secrets, setSecrets] = useState<OneTimeSecrets | "saved">();

  if (secrets === "saved") return <FirstSteps />;
  if (secrets && !secrets.enrolled) {
    const intro = "The vault's reply was lost. If it next asks you to sign in, it is set up, and this is its code.";
    return (
      <Frame step="Recovery" title="Save your recovery code" intro={intro}>
        <SaveRecoveryCode {...secrets} isTokenLost onDone={() => location.reload()} />
      </Frame>
    );
  }
  if (secrets) {
    return (
      <Frame step="Recovery" title="Save your recovery code">
        <SaveRecoveryCode {...secrets} onDone={() => setSecrets("saved")} />
      </Frame>
    );
  }
  async function prepare() {
    const key = await newL3Key();
    return { key, recovery: await recoveryFor(recoveryCode, key) };
  }
  return (
    <Frame
      step="Key"
      title="Set up your vault"
      intro="Nothing here changes without a tap on your hardware key. A security key works, and so does a passkey on this device."
    >
      <EnrolForm
        plan={async () => ({ code: code.trim(), sign_in: true, prepare })}
        onEnrolled={(enrolled) => setSecrets({ recoveryCode, enrolled })}
        onLostReply={() => setSecrets({ recoveryCode })}
      >
        {!codeFromLink && (
          <TextInput
            label="Setup code"
            hint="The value of COVAULT_SETUP_CODE, or the end of the link that the vault printed."
            type="password"
            required
            value={code}
            onChange={setCode}
          />
        )}
      </EnrolForm>
    </Frame>
  );
}
