// A local host remembers, in its data folder, which vaults have been set up. It keeps an empty file for each, named after
// the vault's id, so a new vault at another LIBSQL_URL can still be set up.

import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { logFault } from "../http/response.ts";
import type { SetupCodeStore } from "../vault/core/context.ts";
import { syncFolder } from "./data-folder.ts";

const MARKER_PREFIX = "setup-done.";

/** Returns the vaults' ids. */
export function vaultsSetUpIn(folder: string): string[] {
  const markers = readdirSync(folder).filter((name) => name.startsWith(MARKER_PREFIX));
  return markers.map((name) => decodeURIComponent(name.slice(MARKER_PREFIX.length)));
}

export function setupCodeInFolder(folder: string, code: string | null): SetupCodeStore {
  const markerOf = (vaultId: string): string => join(folder, MARKER_PREFIX + encodeURIComponent(vaultId));
  return {
    async read(vaultId) {
      return existsSync(markerOf(vaultId)) ? null : code;
    },
    async drop(vaultId) {
      if (existsSync(markerOf(vaultId))) return true;
      try {
        writeFileSync(markerOf(vaultId), "", { mode: 0o600 });
        syncFolder(folder);
        return true;
      } catch (error) {
        logFault(error, "setup");
        return false;
      }
    },
  };
}
