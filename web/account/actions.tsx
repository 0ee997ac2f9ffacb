// What an account's holder can do to a vault, each with its dialog.
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { ApiError } from "../../src/client/errors.ts";
import { showNoRoom } from "../tier/no-room.tsx";
import { isFull } from "../tier/words.ts";
import { Button, Form, TextInput } from "../ui/controls.tsx";
import { Copyable } from "../ui/copy.tsx";
import { type Close, Dialog, openDialog } from "../ui/dialog.tsx";
import { toast } from "../ui/toast.tsx";
import { type Opened, reload } from "./state.ts";

interface Setup {
  url: string;
  setup_code: string;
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
  const create = (slug: string): Promise<Setup> => client.createVault(account.id, slug).catch(throwAboutName);
  const setup = await openDialog<Setup>((close) => (
    <NameDialog
      title="New vault"
      label="Name"
      hint="Lower-case letters, digits and dashes. It cannot be changed later."
      submit="Create vault"
      act={create}
      close={close}
    >
      The name begins the vault's address, as in acme.{location.host}.
    </NameDialog>
  ));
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
    if (typed !== slug) throw new Error(`To close this vault, type ${slug}.`);
    await client.closeVault(account.id, slug);
    return true;
  }
  const isClosed = await openDialog<true>((close) => (
    <NameDialog
      title={`Close ${slug}?`}
      label="Type its name to confirm"
      submit="Close vault"
      danger
      act={closeIfNamed}
      close={close}
    >
      It stops answering at once, for people and agents alike. You can reopen it for 30 days. After that it is erased
      for good, and its name cannot be used again.
    </NameDialog>
  ));
  if (!isClosed) return;
  toast(`Closed ${slug}.`);
  await reload(client);
}

export async function reopenVault(opened: Opened, slug: string): Promise<void> {
  if (!(await hasRoomForVault(opened))) return;
  await opened.client.restoreVault(opened.account.id, slug);
  toast(`Reopened ${slug}.`);
  await reload(opened.client);
}

interface NameDialogProps<Result> {
  title: string;
  label: string;
  hint?: string;
  submit: string;
  danger?: boolean;
  /** If it throws, the dialog stays open with what was typed. */
  act(name: string): Promise<Result>;
  close: Close<Result>;
  children: ComponentChildren;
}

function NameDialog<Result>(props: NameDialogProps<Result>): VNode {
  const { title, label, hint, submit, danger, act, close, children } = props;
  const [name, setName] = useState("");
  const cancel = (): void => close();
  return (
    <Dialog title={title} onCancel={cancel}>
      <Form submit={submit} danger={danger} onSubmit={async () => close(await act(name.trim()))} onCancel={cancel}>
        <p>{children}</p>
        <TextInput label={label} hint={hint} required value={name} onChange={setName} />
      </Form>
    </Dialog>
  );
}
