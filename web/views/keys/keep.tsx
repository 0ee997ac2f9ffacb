// Before a hardware key is removed, this lists what it approved, and lets the owner choose what to keep.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { KeyRemoval } from "../../../src/protocol/wire/keys.ts";
import { approvalsEndingWith, type DescribedApproval, type Removed } from "../../approval/key-approvals.ts";
import { Check, toggled } from "../../ui/controls.tsx";
import { type Close, FormDialog, openDialog } from "../../ui/dialog.tsx";

/** Returns undefined if the user cancels. It asks nothing if there is nothing to keep. */
export async function askWhatToKeep(removed: Removed): Promise<KeyRemoval | undefined> {
  const approvals = await approvalsEndingWith(removed);
  if (approvals.length === 0) return {};
  const title = "keyId" in removed ? "What this key approved" : "What this admin's keys approved";
  return openDialog<KeyRemoval>((close) => <KeepDialog title={title} approvals={approvals} close={close} />);
}

interface KeepDialogProps {
  title: string;
  approvals: DescribedApproval[];
  close: Close<KeyRemoval>;
}

/** Nothing starts ticked, since the key may have been stolen. */
function KeepDialog({ title, approvals, close }: KeepDialogProps): VNode {
  const [keep, setKeep] = useState<number[]>([]);
  return (
    <FormDialog title={title} submit="Continue" onSubmit={() => close({ keep })} onCancel={() => close()}>
      <p>
        These end with the removal. Tick any that should go on, and then tap with a key that stays. If a key was lost or
        stolen, keep only what you remember approving.
      </p>
      <fieldset>
        <legend>Keep</legend>
        {approvals.map(({ id, what, detail }) => (
          <Check
            key={id}
            label={what}
            hint={detail}
            value={keep.includes(id)}
            onChange={(on) => setKeep(toggled(keep, id, on))}
          />
        ))}
      </fieldset>
    </FormDialog>
  );
}
