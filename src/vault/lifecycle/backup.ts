// Streams a backup to an owner. It holds the rows as they are stored, so no value is disclosed, unless the owner of a
// hosted vault has it open with a key of their own.

import { PLACES } from "../../crypto/labels.ts";
import { backupLines, failureLine, type TablePage } from "../../protocol/backup-file.ts";
import { type Bytes, fromBase64, randomBytes, sha256Hex, toHex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { BULK_TIME_BUDGET_MS, LIFETIMES } from "../../protocol/limits.ts";
import type { BackupRequest } from "../../protocol/wire/backup.ts";
import type { ExportTicket } from "../../protocol/wire/entries.ts";
import { schemaVersionOf } from "../../store/dump.ts";
import { noteDownload } from "../../store/queries/backups.ts";
import { exposeEverything } from "../../store/queries/exposures.ts";
import { dumpSnapshot } from "../../store/snapshot.ts";
import { dropSnapshot, snapshotName } from "../../store/snapshot-objects.ts";
import type { Caller, Gate } from "../access/gate.ts";
import { mayAdminReadAll } from "../access/rule.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { issueTicket, requireTicket } from "../access/tickets.ts";
import { commit } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import { tampered } from "../core/state.ts";
import { rewrapKeyPage } from "./key-page.ts";

export function isHosted({ checkTierCap }: Vault): boolean {
  return checkTierCap !== undefined;
}

/** The tap approves only the digest of an own key, so the key is stored nowhere, even if the change is parked. */
export function beginBackup(tap: VerifiedTap, ownKeyDigest: string | undefined): Promise<ExportTicket> {
  return commit(tap, [], (draft) => {
    if (!mayAdminReadAll(tap.caller)) {
      const message = "A backup holds every entry, so only an admin with all-access may download one.";
      throw new VaultError("forbidden", message, { reason: "out_of_scope" });
    }
    if (ownKeyDigest) requireMayUseOwnKey(tap.vault, tap.caller);
    draft.log({ action: "vault.backup", reason: ownKeyDigest && "own_key" });
    return issueTicket(tap, draft, PLACES.backupTicket, ownKeyDigest);
  });
}

/** Such a backup gives away the vault key, which cannot be replaced. So it is only for those who have no other way. */
function requireMayUseOwnKey(vault: Vault, caller: Caller): void {
  if (!isHosted(vault)) {
    const message = "Only a hosted vault makes a backup under another key. This one's opens with its own root key.";
    throw new VaultError("conflict", message);
  }
  if (caller.row.max_entries_per_hour !== null) {
    throw new VaultError("forbidden", "A backup under your own key shows every entry, and you have an hourly cap.");
  }
}

/** The vault may change during the stream. It ends early only if its caller, or the key that tapped, is revoked. */
export async function streamBackup(gate: Gate<"admin">, request: BackupRequest): Promise<ReadableStream<Uint8Array>> {
  const { vault } = gate;
  const ticket = await requireTicket(gate, request.ticket, PLACES.backupTicket);
  const ownKey = request.root_key === undefined ? undefined : fromBase64(request.root_key);
  if (ticket.ownKeyDigest !== (ownKey && (await sha256Hex(ownKey)))) {
    const message =
      "The tap was for a backup under another key. Send `root_key` only if it matches the tap's `own_key`.";
    throw new VaultError("forbidden", message, { reason: "bad_ticket" });
  }

  const db = vault.db.withNewTimeBudget(BULK_TIME_BUDGET_MS);
  const now = vault.now();
  const schema = await schemaVersionOf(db);
  const name = snapshotName(now, toHex(randomBytes(4)));
  const writes = ownKey && [exposeEverything((await gate.caller()).id, now)];
  await ticket.spend();
  // If this host is killed, upkeep drops the snapshot.
  vault.dueAt = Math.min(now + LIFETIMES.backup, vault.dueAt ?? Infinity);

  const pages = dumpSnapshot(db, { name, schema, writes, afterChange: ticket.recheck });
  const lines = backupLines(
    { schema, created_at: now },
    ownKey ? underKey(pages, vault.config.rootKey, ownKey) : pages,
  );
  const { stream, ended } = streamOf(lines, async (isWhole) => {
    const db = vault.db.withNewTimeBudget();
    await dropSnapshot(db, name);
    if (isWhole) await db.write([noteDownload(now)]);
  });
  vault.unfinished = ended;
  return stream;
}

async function* underKey(pages: AsyncIterable<TablePage>, from: Bytes, to: Bytes): AsyncGenerator<TablePage> {
  for await (const page of pages) {
    const sent = page.table === "vault" ? await rewrapKeyPage(page, from, to) : page;
    if (!sent) throw tampered("The vault's key");
    yield sent;
  }
}

/** Reads a line only when the last has been taken. `cleanUp` runs once, however the stream ends, and `ended` follows it. */
function streamOf(
  lines: AsyncGenerator<Uint8Array>,
  cleanUp: (isWhole: boolean) => Promise<void>,
): { stream: ReadableStream<Uint8Array>; ended: Promise<void> } {
  let signalEnd: (isWhole: boolean) => void;
  const ended = new Promise<boolean>((resolve) => {
    signalEnd = resolve;
  }).then(cleanUp);

  async function end(isWhole: boolean): Promise<void> {
    // This waits for a read that is under way, which may be the one that begins the snapshot.
    await lines.return(undefined);
    signalEnd(isWhole);
    // A failure to clean up is logged through `ended`, and does not spoil the copy.
    await ended.catch(() => undefined);
  }

  const stream = new ReadableStream<Uint8Array>({
    async pull(controller) {
      let isWhole = true;
      try {
        const { done, value } = await lines.next();
        if (!done) return controller.enqueue(value);
      } catch (error) {
        isWhole = false;
        controller.enqueue(
          failureLine(error instanceof VaultError ? error.message : "The vault hit an unexpected fault."),
        );
      }
      await end(isWhole);
      controller.close();
    },
    cancel: () => end(false),
  });
  return { stream, ended };
}
