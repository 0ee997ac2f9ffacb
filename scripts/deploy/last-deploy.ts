// What the deploy folder remembers between deploys. None of it is secret.

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { prepareFolder } from "../../src/node/data-folder.ts";

const FILE = "settings.json";

export interface LastDeploy {
  worker?: string;
  CLOUDFLARE_ACCOUNT_ID?: string;
  COVAULT_ORIGIN?: string;
  LIBSQL_URL?: string;
  declinedBucket?: boolean;
}

export function readLastDeploy(folder: string): LastDeploy {
  const path = join(folder, FILE);
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : {};
}

export function remember(folder: string, deployed: LastDeploy): void {
  prepareFolder(folder);
  writeFileSync(join(folder, FILE), JSON.stringify(deployed, null, 2));
}
