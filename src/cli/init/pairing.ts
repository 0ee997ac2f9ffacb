// Shows a pairing's code, and waits while the owner enters it and taps.
import { setTimeout as sleep } from "node:timers/promises";
import { renderUnicodeCompact } from "uqr";
import type { Client } from "../../client/client.ts";
import { ApiError } from "../../client/connection.ts";
import type { BegunPairing, PairingResult } from "../../protocol/wire/pairings.ts";
import { CliError } from "../framework/errors.ts";
import { print, printable } from "../framework/output.ts";

const POLL_MS = 1000;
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
      throw new CliError("failed", "The pairing was withdrawn.", "No file was changed.");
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
async function poll(client: Client, pairing: BegunPairing, signal: AbortSignal): Promise<Approved | undefined> {
  while (!signal.aborted) {
    await sleep(POLL_MS, undefined, { signal }).catch(() => undefined);
    try {
      const result = await client.pairingResult(pairing.key);
      if (result.status === "approved") return result;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (error.reason === "no_such_pairing") {
        const hint = "No file was changed. Run `covault init` again.";
        throw new CliError("forbidden", "The pairing was denied, or its ten minutes are over.", hint);
      }
      // A vault that is down, as during a restart, is waited for until the pairing expires.
      const isOutage = error.status === 0 || error.status === 503;
      if (!isOutage || Date.now() / 1000 > pairing.expires_at) throw error;
    }
  }
  return undefined;
}
