// Offers an R2 bucket for the daily backups, and binds it to the Worker.

import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { parse, stringify } from "smol-toml";
import { badSetting, type Settings, setting } from "../../src/vault/core/config.ts";
import { type Account, BUCKET_BINDING, type Bucket, requireBucket, type Worker } from "./cloudflare.ts";
import type { Deployment } from "./deployment.ts";
import type { LastDeploy } from "./last-deploy.ts";

const BUCKET_SETTING = "COVAULT_BACKUP_BUCKET";

export function readBucketName(env: Settings): string | undefined {
  const name = setting(env, BUCKET_SETTING);
  if (name === undefined || /^[a-z\d][a-z\d-]{1,61}[a-z\d]$/.test(name)) return name;
  throw badSetting(BUCKET_SETTING, "must be 3 to 63 small letters, digits and dashes, with no dash at either end.");
}

/** A Worker keeps the bucket that it has. Whoever has declined one is not asked again on this machine. */
export async function chooseBucket(
  { env, ask, say }: Deployment,
  account: Account,
  worker: Worker,
  last: LastDeploy,
): Promise<Bucket | undefined> {
  let name = readBucketName(env);
  if (worker.bucket && (!name || name === worker.bucket.bucket_name)) return worker.bucket;

  if (!name && ask && !last.declinedBucket) {
    const offered = `${worker.name}-backups`;
    say("\nThe vault can back itself up each day, to an R2 bucket. R2 must be enabled in Cloudflare's dashboard.");
    if (/^y(es)?$/i.test((await ask(`Back up to the bucket ${offered}? [y/N] `, false))?.trim())) name = offered;
  }
  if (!name) {
    say(`The vault will make no daily backups. To have them, deploy with ${BUCKET_SETTING} set to a bucket's name.`);
    return undefined;
  }
  await requireBucket(account, name);
  return { bucket_name: name };
}

interface Section {
  main?: string;
  r2_buckets?: { binding: string }[];
}

/**
 * Wrangler takes a binding only from its configuration, and wrangler.toml cannot have this one, since an account without
 * R2 could then not deploy. So this returns a copy that has it. Its paths are absolute, as it is kept in another folder.
 */
export function configWithBucket(environment: string, bucket: Bucket): string {
  const top: Section & { build?: object; env?: Record<string, Section> } = parse(readFileSync("wrangler.toml", "utf8"));
  for (const section of [top, ...Object.values(top.env ?? {})]) section.main &&= resolve(section.main);
  top.build = { ...top.build, cwd: process.cwd() };

  const section = top.env?.[environment] ?? top;
  const others = (section.r2_buckets ?? []).filter(({ binding }) => binding !== BUCKET_BINDING);
  section.r2_buckets = [...others, { binding: BUCKET_BINDING, ...bucket }];
  return stringify(top);
}
