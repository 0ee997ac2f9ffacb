import { fromBase64 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { BULK_TIME_BUDGET_MS } from "../../protocol/limits.ts";
import type { RestorePage, RestoreRequest } from "../../protocol/wire/backup.ts";
import { Collision, MissingTable } from "../../store/database.ts";
import { keepUploadedPage, readUpload, replaceWithUpload } from "../../store/load.ts";
import { refuseNewerSchema } from "../../store/migrations.ts";
import { insertChange, selectState } from "../../store/queries/vault-state.ts";
import type { StateRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import { verifyState } from "../core/state.ts";
import { checkCode } from "../keys/enrolment-codes.ts";
import { isHosted } from "./backup.ts";
import { rewrapKeyPage } from "./key-page.ts";

export async function uploadPage(vault: Vault, { code, upload, number, page }: RestorePage): Promise<void> {
  await requireUnclaimed(vault, code);
  await keepUploadedPage(vault.db, upload, number, page).catch(explain);
}

export async function restoreUpload(vault: Vault, request: RestoreRequest): Promise<void> {
  const { head } = await requireUnclaimed(vault, request.code);
  refuseNewerSchema(request.schema);
  const upload = await readUpload(vault.db, request.upload, request.pages).catch(explain);
  if (upload?.lastPage.table !== "vault") throw incomplete();

  const hostKey = vault.config.rootKey;
  const backupKey = request.root_key ? fromBase64(request.root_key) : hostKey;
  const lastPage = await rewrapKeyPage(upload.lastPage, backupKey, hostKey);
  if (!lastPage) {
    const message =
      "The root key does not open this backup, so nothing was restored. Give the key that it was made with.";
    throw new VaultError("forbidden", message, { reason: "bad_root_key" });
  }

  // This takes the number of the next change, as any change would. So it fails if someone has just claimed the vault.
  const guard = insertChange({ seq: head + 1, record: "", hash: "" });
  const db = vault.db.withNewTimeBudget(BULK_TIME_BUDGET_MS);
  await replaceWithUpload(db, request, { ...upload, lastPage }, guard).catch(explain);
}

/** Returns the state, which is read before the code is checked so that no later change can go unnoticed. */
async function requireUnclaimed(vault: Vault, code: string): Promise<StateRow> {
  const [[row]] = await vault.db.read(selectState);
  const state = await verifyState(vault.keys, row);
  const { kind } = await checkCode(vault, code);
  // A vault that was adopted from before scopes has entries, though nobody has set it up.
  if (kind !== "setup" || state.next_agent_id > 1 || state.next_entry_id > 1) throw notEmpty();
  if (isHosted(vault)) {
    throw new VaultError("conflict", "A hosted vault takes no backup, since that would get around its tier's caps.");
  }
  return state;
}

function explain(error: unknown): never {
  if (error instanceof Collision) throw notEmpty();
  if (error instanceof MissingTable) throw incomplete();
  if (error instanceof VaultError && error.code === "internal_error") {
    throw new VaultError(
      "bad_request",
      `The backup does not fit the database, so nothing was restored. ${error.message}`,
    );
  }
  throw error;
}

function notEmpty(): VaultError {
  return new VaultError("conflict", "This vault is not empty, so nothing was restored. Restore into a new one.");
}

function incomplete(): VaultError {
  const message =
    "The upload is not a whole backup, or another has taken its place. Nothing was restored. Start again.";
  return new VaultError("conflict", message);
}
