// Streams a backup to an owner. It holds the rows as they are stored, so no value is disclosed.

import { PLACES } from "../../crypto/labels.ts";
import { backupLines, failureLine } from "../../protocol/backup-file.ts";
import { VaultError } from "../../protocol/errors.ts";
import { BULK_TIME_BUDGET_MS } from "../../protocol/limits.ts";
import type { ExportTicket } from "../../protocol/wire/entries.ts";
import { dumpTables, schemaVersionOf, VaultChanged } from "../../store/dump.ts";
import type { Gate } from "../access/gate.ts";
import { mayAdminReadAll } from "../access/rule.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { issueTicket, requireTicket } from "../access/tickets.ts";
import { commit } from "../changes/commit.ts";

export function beginBackup(tap: VerifiedTap): Promise<ExportTicket> {
  return commit(tap, [], (draft) => {
    if (!mayAdminReadAll(tap.caller)) {
      const message = "A backup holds every entry, so only an admin with all-access may download one.";
      throw new VaultError("forbidden", message, { reason: "out_of_scope" });
    }
    draft.log({ action: "vault.backup" });
    return issueTicket(tap, draft, PLACES.backupTicket);
  });
}

/** Any change ends the stream early, so it also ends as soon as its caller is revoked. */
export async function streamBackup(gate: Gate<"admin">, ticket: string): Promise<ReadableStream<Uint8Array>> {
  const spendTicket = await requireTicket(gate, ticket, PLACES.backupTicket);
  const db = gate.vault.db.withNewTimeBudget(BULK_TIME_BUDGET_MS);
  const header = { schema: await schemaVersionOf(db), created_at: gate.vault.now() };
  await spendTicket();
  const lines = backupLines(header, dumpTables(db));

  return new ReadableStream({
    async pull(stream) {
      try {
        const { done, value } = await lines.next();
        if (done) stream.close();
        else stream.enqueue(value);
      } catch (error) {
        stream.enqueue(failureLine(causeOf(error)));
        stream.close();
      }
    },
  });
}

function causeOf(error: unknown): string {
  if (error instanceof VaultChanged) return "The vault was changed while it was copied. Try again, with a new tap.";
  return error instanceof VaultError ? error.message : "The vault hit an unexpected fault.";
}
