// The account that is open. Its token lives in this module's memory and nowhere else, so a reload forgets it.

import { fetchTransport, type Transport } from "../../src/client/connection.ts";
import { ApiError } from "../../src/client/errors.ts";
import { HostedClient } from "../../src/client/hosted.ts";
import type { OwnAccount, VaultUsage } from "../../src/protocol/wire/hosted.ts";
import { Cell } from "../state/cell.ts";
import { dismissDialogs } from "../ui/dialog.tsx";

/** Creating a vault makes a database, which can be slow. */
const TIMEOUT_MS = 120_000;
const UNCLAIMED_POLL_MS = 30_000;
const ACCOUNT_TOKEN = /^cvt_acc_\w+$/;

export interface Opened {
  client: HostedClient;
  account: OwnAccount;
}

export const opened = new Cell<Opened | undefined>(undefined);
/** Why the account was left, unless its user left it. */
export const signOutReason = new Cell<string | undefined>(undefined);

export async function signIn(token: string): Promise<void> {
  // A vault's token that was pasted here by mistake is not sent anywhere.
  if (!ACCOUNT_TOKEN.test(token)) throw new Error("That is not an account's token, which starts with cvt_acc_.");
  const client = clientFor(token);
  try {
    opened.set({ client, account: await client.ownAccount() });
  } catch (error) {
    throw isUnknownToken(error) ? new Error("No account has this token. If it was replaced, use the new one.") : error;
  }
}

export function signOut(why?: string): void {
  dismissDialogs();
  signOutReason.set(why);
  opened.set(undefined);
}

// A browser may keep a page that was left, with its memory, for the Back button.
addEventListener("pagehide", () => signOut());

export function isUnknownToken(error: unknown): boolean {
  return error instanceof ApiError && error.status === 401;
}

/** Loads the account again. It does not undo a sign-out that happened meanwhile. */
export async function reload(client: HostedClient): Promise<OwnAccount> {
  const account = await client.ownAccount();
  if (opened.value?.client === client) opened.set({ client, account });
  return account;
}

/** A load that fails is made up for by the next. */
export function reloadQuietly(client = opened.value?.client): void {
  if (client) reload(client).catch(() => undefined);
}

// A vault is claimed in another tab, or by someone else, so the page looks again on being shown and while one waits.
function reloadIfShown(): void {
  if (!document.hidden) reloadQuietly();
}
document.addEventListener("visibilitychange", reloadIfShown);
addEventListener("focus", reloadIfShown);
setInterval(() => {
  if (opened.value?.account.vaults.some(needsSetup)) reloadIfShown();
}, UNCLAIMED_POLL_MS);

/** A vault that has been set up always has an owner. */
export function needsSetup({ usage }: VaultUsage): boolean {
  return usage?.agents === 0;
}

function clientFor(token: string): HostedClient {
  const transport: Transport = async (request) => {
    const reply = await fetchTransport(request);
    const wasReplaced = reply.status === 401 && opened.value?.client === client;
    if (wasReplaced) signOut("The account's token has been replaced. Use the new one.");
    return reply;
  };
  const client: HostedClient = new HostedClient({
    url: location.origin,
    token,
    transport,
    retries: 1,
    timeoutMs: TIMEOUT_MS,
  });
  return client;
}
