// The R2 bucket in which a Worker keeps its daily backups.
//
// R2 takes a stream only if its length is known, and a backup's is not. So a large one goes up in parts, which must be
// at least 5 MiB, and all but the last of one size. It may have 10,000, which makes the limit about 50 GB.

import { chunksOf } from "../../protocol/backup-file.ts";
import { VaultError } from "../../protocol/errors.ts";
import { badSetting, type Settings } from "../core/config.ts";
import type { BackupStore } from "../core/context.ts";

const PART_BYTES = 5 * 2 ** 20;

/** The part of R2's binding that is used. */
interface Bucket {
  list(options: {
    prefix: string;
    cursor?: string;
  }): Promise<{ objects: { key: string }[]; truncated: boolean; cursor?: string }>;
  get(key: string): Promise<{ body: ReadableStream<Uint8Array> } | null>;
  put(key: string, value: Uint8Array): Promise<unknown>;
  delete(key: string): Promise<void>;
  createMultipartUpload(key: string): Promise<Upload>;
}

interface Upload {
  uploadPart(number: number, value: Uint8Array): Promise<object>;
  complete(parts: object[]): Promise<unknown>;
  abort(): Promise<void>;
}

/** Returns the store for the bucket that is bound as BACKUPS, if there is one. */
export function backupBucket({ BACKUPS }: Settings): BackupStore | undefined {
  if (BACKUPS === undefined) return undefined;
  const bucket = BACKUPS as Bucket;
  // A wrong binding must not keep the vault from serving, so it is reported as each backup's failure.
  async function call<Result>(work: () => Promise<Result>): Promise<Result> {
    if (typeof bucket.createMultipartUpload !== "function") throw badSetting("BACKUPS", "must be an R2 bucket.");
    return work().catch(explain);
  }
  return {
    list: (prefix) => call(() => list(bucket, prefix)),
    write: (name, chunks) => call(() => write(bucket, name, chunks)),
    async *read(name) {
      const object = await call(() => bucket.get(name));
      if (object) yield* chunksOf(object.body);
    },
    remove: (name) => call(() => bucket.delete(name)),
  };
}

async function list(bucket: Bucket, prefix: string): Promise<string[]> {
  const names: string[] = [];
  let cursor: string | undefined;
  do {
    const page = await bucket.list({ prefix, cursor });
    names.push(...page.objects.map(({ key }) => key));
    cursor = page.truncated ? page.cursor : undefined;
  } while (cursor);
  return names;
}

async function write(bucket: Bucket, name: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
  let upload: Upload | undefined;
  const uploaded: object[] = [];
  try {
    for await (const part of inParts(chunks)) {
      if (!upload && part.length < PART_BYTES) {
        await bucket.put(name, part);
        return;
      }
      upload ??= await bucket.createMultipartUpload(name);
      uploaded.push(await upload.uploadPart(uploaded.length + 1, part));
    }
    await upload?.complete(uploaded);
  } catch (error) {
    // If this fails too, or the Worker is killed, R2 drops the parts after 7 days.
    await upload?.abort().catch(() => undefined);
    throw error;
  }
}

async function* inParts(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let part = new Uint8Array(PART_BYTES);
  let filled = 0;
  for await (let chunk of chunks) {
    while (chunk.length > 0) {
      const piece = chunk.subarray(0, PART_BYTES - filled);
      part.set(piece, filled);
      filled += piece.length;
      chunk = chunk.subarray(piece.length);
      if (filled < PART_BYTES) continue;
      yield part;
      part = new Uint8Array(PART_BYTES);
      filled = 0;
    }
  }
  if (filled > 0) yield part.subarray(0, filled);
}

/** R2 ends its messages with a numbered code, as in "(10006)". */
function explain(error: unknown): never {
  const [, code] = /\((\d{5})\)$/.exec(String(error)) ?? [];
  if (error instanceof VaultError || !code) throw error;
  throw new VaultError("service_unavailable", `The bucket BACKUPS failed, with R2's error ${code}.`);
}
