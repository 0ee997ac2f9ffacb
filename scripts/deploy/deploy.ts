// `npm run deploy`: deploys one vault to Cloudflare. Its settings go up as Worker secrets, so wrangler.toml needs no edit.
// It is safe to run again, and never replaces a root key that the Worker already has. Once the vault is set up, it deletes
// the setup code, and sets COVAULT_SETUP_DONE so that no later deploy makes another.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { newToken } from "../../src/crypto/tokens.ts";
import { prepareFolder } from "../../src/node/data-folder.ts";
import { removerOf } from "../../src/node/temporary.ts";
import { readKey, readRemoteDatabase, readSetupCode, setting } from "../../src/vault/core/config.ts";
import { chooseBucket, configWithBucket, readBucketName } from "./bucket.ts";
import {
  type Account,
  type Bucket,
  hasVault,
  readWorker,
  requireSubdomain,
  signIn,
  type Worker,
} from "./cloudflare.ts";
import type { Deployment, Secrets } from "./deployment.ts";
import { type LastDeploy, readLastDeploy, remember } from "./last-deploy.ts";
import { askOrigin, saysSetUp, waitUntilReady } from "./live-vault.ts";
import { agreeOnDomains, chooseOrigin, readDeployOrigin, refuseChangeOfOrigin } from "./origin.ts";
import { firstRootKey, requireWayToKeepKey } from "./root-key.ts";
import { checkChangeOfWorker, prepareStorage, type Storage } from "./storage.ts";
import { readWranglerConfig } from "./wrangler.ts";

/** Where a deploy goes, as it was before the deploy. */
interface Target {
  account: Account;
  worker: Worker;
  /** The Worker whose vault was in use until now, if the storage is changing between libSQL and standalone. */
  leftBehind: Worker | undefined;
}

/** All that a deploy has decided, before it changes the Worker. */
interface Plan {
  origin: string;
  domains: string[];
  secrets: Secrets;
  bucket: Bucket | undefined;
  /** Whether the Worker will start a vault that did not exist before. */
  isNew: boolean;
}

export async function deployVault(deployment: Deployment): Promise<void> {
  const { folder, say } = deployment;
  const last = readLastDeploy(folder);
  checkGivenSettings(deployment);

  if (deployment.dryRun) {
    const origin = setting(deployment.env, "COVAULT_ORIGIN");
    if (origin) refuseChangeOfOrigin(deployment, last.COVAULT_ORIGIN, readDeployOrigin(origin));
    await runOrFail(deployment, ["deploy", "--dry-run"]);
    say("The settings are well formed and the Worker builds. Nothing was sent to Cloudflare or the database.");
    return;
  }

  const target = await findTarget(deployment, last);
  const { account, worker, leftBehind } = target;
  const plan = await makePlan(deployment, target, last);
  const { origin, secrets } = plan;

  const deployed = {
    worker: worker.name,
    CLOUDFLARE_ACCOUNT_ID: account.id,
    COVAULT_ORIGIN: origin,
    LIBSQL_URL: secrets.LIBSQL_URL ?? last.LIBSQL_URL,
    declinedBucket: !plan.bucket && (deployment.ask !== undefined || last.declinedBucket),
  };
  // An upload may set the secrets and then fail. The next deploy cannot ask a first vault that never came up.
  if (!hasVault(worker) && !leftBehind) remember(folder, deployed);
  await upload(deployment, target, plan);
  remember(folder, deployed);

  // A Worker has either a setup code, or the mark that it is set up.
  const outdated = secrets.COVAULT_SETUP_DONE ? "COVAULT_SETUP_CODE" : "COVAULT_SETUP_DONE";
  if (worker.bindings.has(outdated)) await runOrFail(deployment, ["secret", "delete", outdated], target);

  const { setup_required } = await waitUntilReady(deployment, origin, plan.isNew);
  say(`\nCovault is deployed at ${origin}, and is ready.`);
  if (plan.bucket) say(`It backs itself up each day, to the bucket ${plan.bucket.bucket_name}.`);
  if (leftBehind) {
    say(`Nothing was copied from the Worker ${leftBehind.name}, which still has its vault.`);
    if (setup_required)
      say("This vault is empty. To move the other here, restore its backup in place of setting this one up.");
  }
  sayWhatIsNext(deployment, plan, Boolean(setup_required));
}

/** Throws for a malformed setting, before anything is asked or sent. */
function checkGivenSettings({ env, standalone }: Deployment): void {
  const origin = setting(env, "COVAULT_ORIGIN");
  if (origin) readDeployOrigin(origin);
  if (setting(env, "LIBSQL_URL") && !standalone) readRemoteDatabase(env);
  if (setting(env, "COVAULT_ROOT_KEY")) readKey(env, "COVAULT_ROOT_KEY");
  readSetupCode(env);
  readBucketName(env);
}

/** The name of the environment in wrangler.toml. */
function environmentFor(standalone: boolean): string {
  return standalone ? "standalone" : "";
}

async function findTarget(deployment: Deployment, last: LastDeploy): Promise<Target> {
  const { env, standalone } = deployment;
  const config = readWranglerConfig(environmentFor(standalone));
  // Wrangler too takes the account from its configuration first, and from the environment second.
  const accountId = config.accountId ?? setting(env, "CLOUDFLARE_ACCOUNT_ID") ?? last.CLOUDFLARE_ACCOUNT_ID;
  const account = await signIn(deployment, accountId);

  const worker = await readWorker(account, config.workerName);
  const other = await readWorker(account, readWranglerConfig(environmentFor(!standalone)).workerName);
  const leftBehind = checkChangeOfWorker(deployment, worker, other, last) ? other : undefined;
  return { account, worker, leftBehind };
}

async function makePlan(deployment: Deployment, target: Target, last: LastDeploy): Promise<Plan> {
  const { env, say } = deployment;
  const { account, worker, leftBehind } = target;
  const isUpgrade = hasRootKey(worker);
  if (!isUpgrade) requireWayToKeepKey(deployment);
  say(`${isUpgrade ? "Upgrading" : "Deploying"} the Worker ${worker.name}, in the Cloudflare account ${account.id}.`);

  const subdomain = await requireSubdomain(deployment, account);
  const workersDevHostOf = ({ name }: Worker): string => `${name}.${subdomain}.workers.dev`;
  const inUse = leftBehind ?? worker;
  const isInUse = hasVault(inUse);
  const liveOrigin = isInUse ? await askOrigin(deployment, [...inUse.domains, workersDevHostOf(inUse)]) : undefined;
  const origin = await chooseOrigin(deployment, {
    workersDevHost: workersDevHostOf(worker),
    previous: liveOrigin ?? last.COVAULT_ORIGIN,
    hasVault: isInUse,
  });
  const domains = await agreeOnDomains(deployment, account, worker, origin);

  const storage = await prepareStorage(deployment, worker, last);
  const vaultKey = storage.contents?.vaultKey;
  const isEmpty = storage.contents !== undefined && !vaultKey;
  const secrets: Secrets = { ...storage.secrets, COVAULT_ORIGIN: origin.origin };
  if (isUpgrade) {
    say("The Worker already has a root key, which stays as it is.");
  } else {
    // A vault that is moving brings its root key, since its backup opens with no other.
    secrets.COVAULT_ROOT_KEY = await firstRootKey(deployment, { hasVault: !isEmpty || isInUse, vaultKey });
  }

  const isSetUp = await isVaultSetUp(deployment, worker, storage, leftBehind ? undefined : liveOrigin);
  if (isSetUp) {
    secrets.COVAULT_SETUP_DONE = "1";
  } else {
    // The Worker's last code cannot be read back, and a deploy that failed may never have printed it.
    secrets.COVAULT_SETUP_CODE = readSetupCode(env) ?? newToken("setup");
  }
  const bucket = await chooseBucket(deployment, account, worker, last);
  return { origin: origin.origin, domains, secrets, bucket, isNew: isEmpty && !isSetUp };
}

/** The Worker's mark outranks the database, which someone may have put back to how it was before setup. */
async function isVaultSetUp(
  deployment: Deployment,
  worker: Worker,
  { contents }: Storage,
  liveOrigin: string | undefined,
): Promise<boolean> {
  if (contents && deployment.changeStorage) return contents.isSetUp;
  if (worker.bindings.has("COVAULT_SETUP_DONE")) return true;
  if (contents) return contents.isSetUp;
  return liveOrigin !== undefined && saysSetUp(deployment, liveOrigin);
}

function hasRootKey({ bindings }: Worker): boolean {
  const type = bindings.get("COVAULT_ROOT_KEY");
  if (type === undefined || type === "secret_text") return type !== undefined;
  throw new Error(
    "The Worker's COVAULT_ROOT_KEY is not a secret, so a deploy would remove it. Make it a secret first.",
  );
}

/** The secrets go in a private file, because any user of the machine can read a command line. */
async function upload(deployment: Deployment, target: Target, plan: Plan): Promise<void> {
  prepareFolder(deployment.folder);
  const file = join(deployment.folder, "upload.json");
  const domainArgs = plan.domains.flatMap((hostname) => ["--domain", hostname]);
  const removeFile = removerOf(file);
  try {
    writeFileSync(file, JSON.stringify(plan.secrets), { mode: 0o600 });
    await runOrFail(
      deployment,
      ["deploy", "--secrets-file", file, ...domainArgs, ...bucketArgs(deployment, plan)],
      target,
    );
  } finally {
    removeFile();
  }
}

function bucketArgs({ folder, standalone }: Deployment, { bucket }: Plan): string[] {
  if (!bucket) return [];
  const file = join(folder, "wrangler.toml");
  writeFileSync(file, configWithBucket(environmentFor(standalone), bucket));
  return ["--config", file];
}

/** The plan holds only for the Worker that was read, so no setting of the shell may send Wrangler to another. */
async function runOrFail({ wrangler, standalone }: Deployment, args: string[], target?: Target): Promise<void> {
  const env = target && { CLOUDFLARE_ACCOUNT_ID: target.account.id, WRANGLER_CI_OVERRIDE_NAME: target.worker.name };
  const { ok } = await wrangler([...args, `--env=${environmentFor(standalone)}`], { env });
  if (!ok) throw new Error("Wrangler failed; its messages are above. It is safe to deploy again.");
}

function sayWhatIsNext({ env, say }: Deployment, { origin, secrets }: Plan, setupRequired: boolean): void {
  if (secrets.COVAULT_SETUP_DONE) {
    say("It has been set up, and accepts no setup code.");
    return;
  }
  if (!setupRequired) {
    say("It has been set up. Deploy again to delete the setup code from the Worker.");
    return;
  }
  if (readSetupCode(env))
    say(`Open this link to enrol your hardware key, and enter your COVAULT_SETUP_CODE:\n  ${origin}/`);
  else say(`Open this link to enrol your hardware key:\n  ${origin}/#setup=${secrets.COVAULT_SETUP_CODE}`);
  say("Once it is set up, deploy again. That deletes the setup code from the Worker.");
}
