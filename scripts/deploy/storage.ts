// Decides where the vault is kept, and makes sure that a deploy never puts an empty vault in place of one in use.

import type { WrappedVaultKey } from "../../src/crypto/keyring.ts";
import { Database } from "../../src/store/database.ts";
import { remoteConnector } from "../../src/store/drivers/remote.ts";
import { readRemoteDatabase, setting } from "../../src/vault/core/config.ts";
import { storedSetupDone, storedVaultKey } from "../../src/vault/lifecycle/open.ts";
import { hasVault, type Worker } from "./cloudflare.ts";
import { askFor, type Deployment, type Secrets } from "./deployment.ts";
import type { LastDeploy } from "./last-deploy.ts";
import { tursoDatabase } from "./turso.ts";

export interface Storage {
  /** The secrets that lead the Worker to it. There are none if the Worker keeps what it has. */
  secrets: Secrets;
  /** What it holds. This is unset if the deploy cannot look inside. */
  contents?: { vaultKey: WrappedVaultKey | undefined; isSetUp: boolean };
}

const HOW_TO_GET_URL = "It is the database's URL. To have one created on Turso, set TURSO_API_TOKEN instead.";
const HOW_TO_GET_TOKEN = "It is the database's token. With Turso: `turso db tokens create covault`.";
const HOW_TO_MOVE = "To move the vault, back it up and restore it: see Changing the storage in docs/deploy.md.";

/**
 * A libSQL vault and a standalone one are separate Workers, and `other` is the one that is not being deployed. Returns
 * whether this deploy leaves the other's vault behind, and throws if that is not meant.
 */
export function checkChangeOfWorker(deployment: Deployment, worker: Worker, other: Worker, last: LastDeploy): boolean {
  const isChange = hasVault(other) && (!hasVault(worker) || last.worker === other.name);
  if (!isChange || deployment.changeStorage) return isChange;

  const [kind, flag] = deployment.standalone ? ["on libSQL", "without"] : ["standalone", "with"];
  const problem = `Your vault is ${kind}, in the Worker ${other.name}, and this deploy would not bring it along.`;
  throw new Error(`${problem} To upgrade it, deploy ${flag} --standalone. ${HOW_TO_MOVE}`);
}

export async function prepareStorage(deployment: Deployment, worker: Worker, last: LastDeploy): Promise<Storage> {
  if (!deployment.standalone) return prepareLibsql(deployment, worker, last);

  if (setting(deployment.env, "LIBSQL_URL"))
    deployment.say("LIBSQL_URL is set, but a standalone vault does not use it.");
  // A Durable Object cannot be read from here, but one that has yet to be made is known to be empty.
  const hasObject = [...worker.bindings.values()].includes("durable_object_namespace");
  return hasObject ? { secrets: {} } : { secrets: {}, contents: { vaultKey: undefined, isSetUp: false } };
}

async function prepareLibsql(deployment: Deployment, worker: Worker, last: LastDeploy): Promise<Storage> {
  const { env } = deployment;
  const hasDatabase = worker.bindings.has("LIBSQL_URL") && worker.bindings.has("LIBSQL_AUTH_TOKEN");
  const givenUrl = setting(env, "LIBSQL_URL");
  const isGivenNothingNew = (!givenUrl || givenUrl === last.LIBSQL_URL) && !setting(env, "LIBSQL_AUTH_TOKEN");
  if (worker.bindings.has("COVAULT_ROOT_KEY") && hasDatabase && isGivenNothingNew) return { secrets: {} };

  const secrets = await databaseSecrets(deployment, worker, last);
  const { LIBSQL_URL } = secrets;
  // These reads also prove that the URL and the token work, before anything is uploaded.
  const db = new Database(remoteConnector(readRemoteDatabase(secrets)));
  const contents = { vaultKey: await storedVaultKey(db), isSetUp: await storedSetupDone(db) };

  // The last deploy's own database is still empty if that deploy failed before the vault's first request.
  const isAnotherEmptyOne = !contents.vaultKey && LIBSQL_URL !== last.LIBSQL_URL;
  const lacksTheVault = worker.bindings.has("COVAULT_SETUP_DONE") ? !contents.isSetUp : isAnotherEmptyOne;
  if (hasVault(worker) && lacksTheVault && !deployment.changeStorage) {
    throw new Error(`The Worker has a vault, but the database at ${LIBSQL_URL} does not hold it. ${HOW_TO_MOVE}`);
  }
  return { secrets, contents };
}

async function databaseSecrets(deployment: Deployment, worker: Worker, last: LastDeploy): Promise<Secrets> {
  const { env } = deployment;
  const givenUrl = setting(env, "LIBSQL_URL");
  const givenToken = setting(env, "LIBSQL_AUTH_TOKEN");
  const knownUrl = givenUrl ?? last.LIBSQL_URL;

  if (!givenUrl && !givenToken) {
    const apiToken = setting(env, "TURSO_API_TOKEN") ?? (await askForApiToken(deployment));
    if (apiToken) {
      const { url, authToken = "" } = await tursoDatabase(deployment, apiToken, worker.name);
      return { LIBSQL_URL: url, LIBSQL_AUTH_TOKEN: authToken };
    }
  }

  const url = knownUrl ?? (await askFor(deployment, "LIBSQL_URL", HOW_TO_GET_URL));
  // This throws if the URL is malformed, before a token is asked for.
  readRemoteDatabase({ LIBSQL_URL: url });
  const token = givenToken ?? (await askFor(deployment, "LIBSQL_AUTH_TOKEN", HOW_TO_GET_TOKEN, { hidden: true }));
  const namespace = setting(env, "LIBSQL_NAMESPACE");
  return { LIBSQL_URL: url, LIBSQL_AUTH_TOKEN: token, ...(namespace && { LIBSQL_NAMESPACE: namespace }) };
}

async function askForApiToken({ say, ask }: Deployment): Promise<string | undefined> {
  if (!ask) return undefined;
  say("\nThe vault needs a libSQL database. To have one created on Turso, paste an API token, which you can get from");
  say("Turso's dashboard or `turso auth api-tokens mint covault --org ORGANIZATION`.");
  say("To use a database that you have, just press Enter.");
  return (await ask("TURSO_API_TOKEN: ", true)).trim();
}
