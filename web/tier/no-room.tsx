import { Button } from "../ui/controls.tsx";
import { Dialog, openDialog } from "../ui/dialog.tsx";
import { UpgradeLink } from "./upgrade-link.tsx";
import { NOUNS, usedOfCap } from "./words.ts";

const HOW_TO_MAKE_ROOM = {
  agents:
    "Delete an agent that you no longer need, or upgrade. The owner counts as one, and an expired agent does not.",
  keys: "Remove a key that you no longer use, or upgrade.",
  vaults: "Close a vault that you no longer need, or upgrade.",
};

interface Full {
  what: keyof typeof NOUNS;
  used: number;
  cap: number | null;
  tier: string | null;
  upgradeUrl: string | null;
}

/** Says that a cap is reached, and what can be done about it. */
export function showNoRoom({ what, used, cap, tier, upgradeUrl }: Full): Promise<void> {
  return openDialog((close) => (
    <Dialog title={`No room for another ${NOUNS[what]}`} onCancel={close}>
      <p>
        You are using <strong>{usedOfCap(used, cap, what)}</strong> on the {tier} tier.
      </p>
      <p>{HOW_TO_MAKE_ROOM[what]}</p>
      <div class="actions">
        <UpgradeLink url={upgradeUrl} button />
        <Button onClick={() => close()}>Not now</Button>
      </div>
    </Dialog>
  ));
}
