// Getting hold of the L3 key when the key that signed in did not open it, and putting it under a new recovery code.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import type { HardwareKey, Recovery } from "../../../src/protocol/wire/keys.ts";
import { tap } from "../../approval/dialog.tsx";
import { readPrf } from "../../crypto/authenticator.ts";
import { type L3Key, newL3Key, unwrapL3Key, wrapL3Key } from "../../crypto/l3.ts";
import { newRecoveryCode, openRecoveryCode, recoveryFor } from "../../crypto/recovery-code.ts";
import { api, l3Key, signedIn } from "../../state/session.ts";
import { Button, Form, TextInput } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { toast } from "../../ui/toast.tsx";
import { NO_PRF, SaveRecoveryCode } from "../onboarding/save-recovery-code.tsx";

type SetRecovery = Extract<Recovery, { set: true }>;
const ABANDON = "abandon";

/** The vault's L3 key, after whatever it takes. There is none until a recovery code guards it. */
export async function needL3Key(): Promise<L3Key | undefined> {
  const recovery = await api().recovery();
  if (recovery.set) {
    await unlock(recovery, false);
    return l3Key.value;
  }
  const agreed = await openDialog<boolean>((close) => (
    <Dialog title="Set a recovery code first" onCancel={close}>
      <Form submit="Set a code" onSubmit={() => close(true)} onCancel={() => close()}>
        <p>Without a recovery code, losing your key would lose every L3 field for good.</p>
      </Form>
    </Dialog>
  ));
  if (agreed) await replaceRecoveryCode();
  return l3Key.value;
}

export async function replaceRecoveryCode(): Promise<void> {
  const recovery = await api().recovery();
  const found = recovery.set ? await unlock(recovery, true) : await newL3Key();
  if (!found) return;
  const key = found === ABANDON ? await newL3Key() : found;
  const { keyId, wrappingKey } = signedIn();
  const recoveryCode = newRecoveryCode();
  const change = changes.setRecovery({
    ...(await recoveryFor(recoveryCode, key)),
    key_wraps: wrappingKey && [{ key_id: keyId, wrap: await wrapL3Key(wrappingKey, key) }],
    abandon_l3_key: found === ABANDON || undefined,
  });
  // The code is saved first and set second, so the old one never dies before its owner holds the new.
  const set = await openDialog<boolean>((close) => (
    <Dialog title="Save your recovery code" wide>
      <SaveRecoveryCode
        recoveryCode={recoveryCode}
        onDone={async () => (await tap(change)) && close(true)}
        onCancel={() => close()}
      />
    </Dialog>
  ));
  if (set) l3Key.set(key);
  else toast("That code was not set. Throw it away.", "bad");
}

async function unlock(recovery: SetRecovery, mayAbandon: boolean): Promise<L3Key | typeof ABANDON | undefined> {
  if (l3Key.value?.id === recovery.l3_key_id) return l3Key.value;
  const keys = (await api().listKeys()).filter(({ l3_wrap }) => l3_wrap);
  const found = await openDialog<L3Key | typeof ABANDON>((close) => (
    <Unlock {...{ recovery, keys, mayAbandon, close }} />
  ));
  l3Key.set(found === ABANDON ? undefined : found);
  return found;
}

interface UnlockProps {
  recovery: SetRecovery;
  /** Those that open L3. */
  keys: HardwareKey[];
  mayAbandon: boolean;
  close: Close<L3Key | typeof ABANDON>;
}

function Unlock({ recovery, keys, mayAbandon, close }: UnlockProps): VNode {
  const [typed, setTyped] = useState("");
  async function open(wrappingKey: CryptoKey, wrap: string, otherwise: string): Promise<void> {
    const key = await unwrapL3Key(wrappingKey, wrap);
    if (key?.id !== recovery.l3_key_id) throw new Error(otherwise);
    close(key);
  }
  async function byKey(): Promise<void> {
    const { keyId, wrappingKey } = await readPrf(keys.map(({ id }) => id));
    if (!wrappingKey) throw new Error(NO_PRF);
    await open(wrappingKey, keys.find(({ id }) => id === keyId)?.l3_wrap ?? "", "This key does not open L3.");
  }
  async function byCode(): Promise<void> {
    await open(
      (await openRecoveryCode(typed)).wrappingKey,
      recovery.l3_wrap,
      "That is not this vault's recovery code.",
    );
  }
  return (
    <Dialog title="Unlock L3" onCancel={close}>
      <p>The key that signed in cannot open L3 fields.</p>
      {keys.length > 0 && (
        <Form submit="Unlock with another key" onSubmit={byKey}>
          <p class="muted">These can: {keys.map(({ name }) => name).join(", ")}.</p>
        </Form>
      )}
      <Form submit="Unlock with the code" onSubmit={byCode} onCancel={() => close()}>
        <TextInput
          label="Recovery code"
          hint="It stays in this browser, and is not used up."
          mono
          required
          value={typed}
          onChange={setTyped}
        />
      </Form>
      {mayAbandon && (
        <Button tone="danger" onClick={() => close(ABANDON)}>
          I have neither: give up all L3 values
        </Button>
      )}
    </Dialog>
  );
}
