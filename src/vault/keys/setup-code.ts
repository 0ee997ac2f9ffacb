// The setup code works once. The database records that, but whoever can write to it could put an older copy back. So a
// host also drops the code as soon as it sees that the vault has been set up.

import { ifSealed } from "../../crypto/seal.ts";
import type { StateRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";

/** Returns null if the code has been dropped, and undefined if the host was never given one. */
export async function currentSetupCode(vault: Vault): Promise<string | null | undefined> {
  if (vault.setup.code !== "unused") return null;
  if (vault.setupCodeStore) return vault.setupCodeStore.read(vault.keys.vaultId);
  return vault.config.setupCode;
}

/** It never throws, so it cannot cost the owner the answer that holds their token. */
export async function dropSetupCode({ setup, setupCodeStore, keys }: Vault): Promise<void> {
  if (setup.code === "dropped") return;
  setup.code = "used";
  setup.claimedVaultId = keys.vaultId;
  const dropped = (await setupCodeStore?.drop(keys.vaultId)) ?? true;
  if (dropped) setup.code = "dropped";
}

/** Notices a setup that another instance or an earlier release made, and repeats a drop that failed. */
export async function dropSetupCodeIfUsed(vault: Vault, row: StateRow | undefined): Promise<void> {
  if (vault.setup.code === "dropped") return;
  const state = await ifSealed(vault.keys, "state", row);
  if (state?.setup_done || vault.setup.code === "used") await dropSetupCode(vault);
}
