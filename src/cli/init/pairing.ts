// Shows a pairing's code, and waits while the owner enters it and taps.

import { renderUnicodeCompact } from "uqr";
import type { Client } from "../../client/client.ts";
import { ApiError } from "../../client/errors.ts";
import { pollUntil } from "../../client/retry.ts";
import type { BegunPairing, PairingResult } from "../../protocol/wire/pairings.ts";
import { CliError } from "../framework/errors.ts";
import { print, printable } from "../framework/output.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** White on black, whatever the terminal's own colours are, since not every camera reads an inverted code. */
const [QR_COLOURS, USUAL_COLOURS] = ["\x1b[97;40m", "\x1b[0m"];

export type Approved = Extract<PairingResult, { status: "approved" }>;

/** The vault gives the result once, so a signal is held back until `save` has put it on disk. */
export async function awaitPairing(
  client: Client,
  pairing: BegunPairing,
  save: (approved: Approved) => Promise<void>,
): Promise<Approved> {
  const interruption = new AbortController();
  function interrupt(signal: NodeJS.Signals): void {
    // A second signal ends the process at once.
    for (const name of SIGNALS) process.off(name, interrupt);
    interruption.abort(signal);
  }
  for (const name of SIGNALS) process.on(name, interrupt);

  try {
    showCode(pairing);
    const approved = await poll(client, pairing, interruption.signal);
    if (!approved) {
      await client.withdrawPairing(pairing.key).catch(() => undefined);
      throw new CliError("failed", "The pairing was withdrawn.", "No secret has left its file.");
    }
    await save(approved);
    return approved;
  } finally {
    for (const name of SIGNALS) process.off(name, interrupt);
    if (interruption.signal.aborted) process.kill(process.pid, interruption.signal.reason);
  }
}

/** The link leaves the code out, so that nobody can be led to approve a stranger's pairing by a click. */
function showCode({ approve_url, code }: BegunPairing): void {
  print("");
  if (process.stdout.isTTY) {
    for (const row of renderUnicodeCompact(approve_url, { border: 2 }).split("\n")) {
      print(`  ${QR_COLOURS}${row}${USUAL_COLOURS}`);
    }
    print("");
  }
  print(printable(`Open ${approve_url} as the vault's owner, and enter the code ${code}`));
  print("Waiting for the tap. Ctrl-C withdraws the request.");
}

/** Returns undefined if it was interrupted, and one last look found no approval. */
function poll(client: Client, pairing: BegunPairing, signal: AbortSignal): Promise<Approved | undefined> {
  let lastLookFailed = false;
  async function look(): Promise<Approved | undefined> {
    try {
      const result = await client.pairingResult(pairing.key);
      lastLookFailed = false;
      return result.status === "approved" ? result : undefined;
    } catch (error) {
      if (error instanceof ApiError && error.reason === "no_such_pairing") throw ended(lastLookFailed);
      lastLookFailed = true;
      throw error;
    }
  }
  return pollUntil(look, { expiresAt: pairing.expires_at, signal });
}

/** A look that failed may have taken the result, which the vault gives only once. */
function ended(resultMayBeLost: boolean): CliError {
  const hint = "No secret has left its file. Run the command again.";
  if (!resultMayBeLost) return new CliError("forbidden", "The pairing was denied, or its ten minutes are over.", hint);
  const message = "The pairing ended while the vault was out of reach. If it was approved, its result was lost.";
  return new CliError("failed", message, `${hint} Delete in the console what the lost pairing made.`);
}
