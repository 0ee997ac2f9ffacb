// Checks whether this account can read a vault's root key. A program that can has no need of a token.
//
// The vault does not say where its data is, and leaves no note of it, since that would guide an agent there. The key is
// only tested for access, and never opened.
import { accessSync, constants } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { LOOPBACK_HOST } from "../../client/connection.ts";
import { DEFAULT_DATA, DEFAULT_DEV_DATA, ROOT_KEY_FILE } from "../../node/options.ts";
import type { Check } from "./check.ts";
import { foldersOfListener } from "./listener.ts";

const NEXT_STEP = "Before you store real secrets, run the vault under another account or on another machine.";

export function checkDataFolder(origin: string | undefined): Check[] {
  const check = "data folder";
  const url = origin === undefined ? undefined : new URL(origin);
  const isLocal = url !== undefined && LOOPBACK_HOST.test(url.hostname);
  const defaultPort = url?.protocol === "https:" ? 443 : 80;
  const serverFolders = isLocal ? foldersOfListener(Number(url.port || defaultPort)) : [];

  const places = [...(serverFolders ?? []), ...foldersAbove(resolve("."))];
  const candidates = places.flatMap((place) => [place, join(place, DEFAULT_DATA), join(place, DEFAULT_DEV_DATA)]);
  const readable = [...new Set(candidates)].filter((folder) => isReadable(join(folder, ROOT_KEY_FILE)));
  if (readable.length > 0) {
    return readable.map((folder) => {
      const message = `This account can read the root key in ${folder}, so an agent here can decrypt that vault.`;
      return { check, status: "warning", message, next_step: NEXT_STEP };
    });
  }

  if (!serverFolders) return [{ check, status: "skipped", message: "Finding the vault's process needs lsof." }];
  return [{ check, status: "ok", message: "Found no root key that this account can read." }];
}

/** Returns a folder and all that contain it. */
function foldersAbove(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...foldersAbove(parent)];
}

function isReadable(path: string): boolean {
  try {
    accessSync(path, constants.R_OK);
    return true;
  } catch {
    return false;
  }
}
