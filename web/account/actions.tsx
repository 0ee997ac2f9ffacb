// What an account's holder can do to a vault, each with its dialog.

import { ApiError } from "../../src/client/errors.ts";
import type { HostedClient, Setup } from "../../src/client/hosted.ts";
import { showNoRoom } from "../tier/no-room.tsx";
import { isFull } from "../tier/words.ts";
import { askText } from "../ui/ask-name.tsx";
import { Button } from "../ui/controls.tsx";
import { Copyable } from "../ui/copy.tsx";
import { Dialog, openDialog } from "../ui/dialog.tsx";
import { LostReply, outcomeOf } from "../ui/outcome.tsx";
import { toast } from "../ui/toast.tsx";
import { type Opened, reload, reloadQuietly } from "./state.ts";

/** Waits for the outcome of a change. If that stays unknown, the list of vaults may tell. */
async function change<Result>(client: HostedClient, sent: Promise<Result>): Promise<Result> {
  try {
    return await outcomeOf(sent);
  } catch (error) {
    if (error instanceof LostReply) reloadQuietly(client);
    throw error;
  }
}

/** Loads the account afresh, because its tier may have changed since the page was opened. */
async function hasRoomForVault({ client }: Opened): Promise<boolean> {
  const { usage, caps, tier, upgrade_url } = await reload(client);
  if (!isFull(usage.vaults, caps.vaults)) return true;
  await showNoRoom({ what: "vaults", used: usage.vaults, cap: caps.vaults, tier, upgradeUrl: upgrade_url });
  return false;
}

export async function createVault(opened: Opened): Promise<void> {
  if (!(await hasRoomForVault(opened))) return;
  const { client, account } = opened;
  const setup = await askText({
    title: "New vault",
    intro: `The name begins the vault's address, as in acme.${location.host}.`,
    label: "Name",
    hint: "Lower-case letters, digits and dashes. It cannot be changed later.",
    submit: "Create vault",
    act: (slug) => change(client, client.createVault(account.id, slug.trim())).catch(throwAboutName),
  });
  if (!setup) return;
  await openSetupDialog(setup);
  await reload(client);
}

/** The API calls a vault's name its slug. */
function throwAboutName(error: unknown): never {
  const isAboutName = error instanceof ApiError && error.message.startsWith("slug: ");
  throw isAboutName ? new Error(error.message.replace("slug: ", "The name ")) : error;
}

export async function showSetupLink({ client, account }: Opened, slug: string): Promise<void> {
  try {
    await openSetupDialog(await client.setupCode(account.id, slug));
  } finally {
    // The vault may have been set up by now, in another tab.
    await reload(client);
  }
}

function openSetupDialog({ url, setup_code }: Setup): Promise<void> {
  const link = `${url}/#setup=${setup_code}`;
  return openDialog((close) => (
    <Dialog title="Set up the vault" wide onCancel={close}>
      <p>Whoever enrols a hardware key with this link becomes the vault's owner. Send it as you would a password.</p>
      <Copyable what="setup link" text={link} />
      <div class="actions">
        <a class="button primary" href={link} target="_blank" rel="noreferrer">
          Set it up now
        </a>
        <Button onClick={() => close()}>Done</Button>
      </div>
    </Dialog>
  ));
}

export async function closeVault({ client, account }: Opened, slug: string): Promise<void> {
  async function closeIfNamed(typed: string): Promise<true> {
    if (typed.trim() !== slug) throw new Error(`To close this vault, type ${slug}.`);
    await change(client, client.closeVault(account.id, slug));
    return true;
  }
  const isClosed = await askText({
    title: `Close ${slug}?`,
    intro:
      "It stops answering at once, for people and agents alike. You can reopen it for 30 days. After that it is erased for good, and its name cannot be used again.",
    label: "Type its name to confirm",
    submit: "Close vault",
    danger: true,
    act: closeIfNamed,
  });
  if (!isClosed) return;
  toast(`Closed ${slug}.`);
  await reload(client);
}

export async function reopenVault(opened: Opened, slug: string): Promise<void> {
  if (!(await hasRoomForVault(opened))) return;
  await change(opened.client, opened.client.restoreVault(opened.account.id, slug));
  toast(`Reopened ${slug}.`);
  await reload(opened.client);
}
