// Recovery after every hardware key is lost: the recovery code enrols a new key, and is replaced by a new code.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Revocable } from "../../../src/protocol/wire/keys.ts";
import { unwrapL3Key } from "../../crypto/l3.ts";
import { newRecoveryCode, openRecoveryCode, recoveryFor } from "../../crypto/recovery-code.ts";
import { onboardingLink } from "../../state/router.ts";
import { Check, TextInput, toggled } from "../../ui/controls.tsx";
import { EnrolForm, type Plan } from "../keys/enrol-form.tsx";
import { Frame } from "./frame.tsx";
import { type OneTimeSecrets, SaveRecoveryCode } from "./save-recovery-code.tsx";

const REVOCABLE: [Revocable, label: string, hint: string][] = [
  [
    "keys",
    "Remove all other hardware keys",
    "Those of other admins too. The CI rules, leases, grants and registration keys that they approved end. To keep some, untick this, and remove each key under Keys afterwards.",
  ],
  ["admin_tokens", "Revoke all admin tokens", "You get a new owner's token."],
  [
    "agent_tokens",
    "Revoke all agent tokens and registration keys",
    "Agents keep their scopes, and stop working until you give them new tokens.",
  ],
];

export function Recover(): VNode {
  const [typed, setTyped] = useState("");
  const [revoke, setRevoke] = useState<Revocable[]>(["keys", "admin_tokens"]);
  const [recoveryCode] = useState(newRecoveryCode);
  const [secrets, setSecrets] = useState<OneTimeSecrets>();
  const leave = (): void => onboardingLink.set(undefined);

  async function plan(): Promise<Plan> {
    const { proof, wrappingKey } = await openRecoveryCode(typed);
    async function prepare(wrap = "") {
      const key = await unwrapL3Key(wrappingKey, wrap);
      if (!key)
        throw new Error("The code is right, but the stored key for hardware-only fields is damaged. Restore a backup.");
      return { key, recovery: await recoveryFor(recoveryCode, key) };
    }
    return { code: proof, revoke, sign_in: true, prepare };
  }

  if (secrets) {
    const intro = secrets.enrolled
      ? "You are back in. The old code no longer works."
      : "The vault's reply was lost, so keep both codes. If your new key signs in, this one has replaced the old one.";
    return (
      <Frame title="Save your new recovery code" intro={intro}>
        <SaveRecoveryCode
          {...secrets}
          isTokenLost={!secrets.enrolled && revoke.includes("admin_tokens")}
          onDone={leave}
        />
      </Frame>
    );
  }
  return (
    <Frame
      title="Recover your vault"
      intro="The code enrols a new key, opens hardware-only fields again, and is then replaced."
    >
      <EnrolForm
        plan={plan}
        onEnrolled={(enrolled) => setSecrets({ recoveryCode, enrolled })}
        onLostReply={() => setSecrets({ recoveryCode })}
        onCancel={leave}
      >
        <TextInput label="Recovery code" mono required value={typed} onChange={setTyped} />
        {REVOCABLE.map(([kind, label, hint]) => (
          <Check
            key={kind}
            label={label}
            hint={hint}
            value={revoke.includes(kind)}
            onChange={(on) => setRevoke(toggled(revoke, kind, on))}
          />
        ))}
      </EnrolForm>
    </Frame>
  );
}
