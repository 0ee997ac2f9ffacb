// `covault backup --download` and `covault restore --url`, which go through the API and need no access to the database.
import { randomBytes } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { resolve } from "node:path";
import { changes } from "../../../client/changes.ts";
import type { Transport } from "../../../client/connection.ts";
import { linesOf, requireReplaceable } from "../../../node/backup-path.ts";
import { readOrCreateKey } from "../../../node/data-folder.ts";
import { writePrivateFile } from "../../../node/private-file.ts";
import { checkBackup, linesIn, readBackup, type TablePage } from "../../../protocol/backup-file.ts";
import { fromBase64, sha256Hex } from "../../../protocol/bytes.ts";
import { LIMITS } from "../../../protocol/limits.ts";
import { RestoreRequest } from "../../../protocol/wire/backup.ts";
import { park } from "../../connection/approval.ts";
import { clientFor, credentials } from "../../connection/connect.ts";
import { exchange, readText } from "../../connection/transport.ts";
import { CliError } from "../../framework/errors.ts";
import { readSecret } from "../../framework/input.ts";

/** Half of what a request may hold, so that only a single row that is larger still can come near the limit. */
const PAGE_CHARS = LIMITS.restorePageBytes / 2;

/** The path is tried before the tap is asked for. The file appears only once the whole backup has passed its check. */
export async function downloadBackup(options: { profile?: string; "own-key"?: string }, path: string): Promise<void> {
  const { url, token } = credentials(options);
  await requireReplaceable(path);
  async function fill(write: (data: string) => void): Promise<void> {
    const ownKey = options["own-key"] === undefined ? undefined : readOwnKey(options["own-key"], path);
    const ownKeyDigest = ownKey && (await sha256Hex(fromBase64(ownKey)));
    const { ticket } = await park(clientFor(url, token), changes.beginBackup(ownKeyDigest));

    async function* saved(reply: IncomingMessage): AsyncGenerator<string> {
      for await (const line of linesIn(reply.iterator({ destroyOnReturn: false }))) {
        write(`${line}\n`);
        yield line;
      }
    }

    // The client would report any failure of its transport as a vault that is out of reach.
    let failure: unknown;
    async function save(reply: IncomingMessage): Promise<string> {
      if (reply.statusCode !== 200) return readText(reply);
      await checkBackup(saved(reply)).catch((error) => {
        if (!reply.errored) failure = error;
        reply.destroy();
        throw error;
      });
      return "";
    }

    const transport: Transport = (outgoing) => exchange(outgoing, save);
    await clientFor(url, token)
      .downloadBackup(ticket, { ownKey, transport })
      .catch((error) => Promise.reject(failure ?? error));
  }
  await writePrivateFile(path, fill, { isSlow: true });
}

/** The key is on disk before the tap is asked for, so there is never a backup whose key is lost. */
function readOwnKey(keyPath: string, backupPath: string): string {
  if (resolve(keyPath) === resolve(backupPath)) throw new CliError("usage", "The key and the backup need a file each.");
  const key = readOrCreateKey(keyPath);
  if (RestoreRequest.shape.root_key.safeParse(key).success) return key;
  throw new CliError(
    "usage",
    `${keyPath} holds no key. It must be 32 bytes in base64.`,
    "Name a new file to have one made.",
  );
}

/** Reads the file twice: first to check all of it, and then to send it. Returns the vault's origin. */
export async function uploadBackup(url: string, path: string): Promise<string> {
  const root_key = givenRootKey();
  const client = clientFor(url);
  const { schema, created_at } = await checkBackup(linesOf(path));
  const { setup_required } = await client.status();
  if (!setup_required) {
    const hint = "Restore into a new vault, before anyone opens its setup link.";
    throw new CliError("conflict", `${client.origin} has been set up, so nothing was restored.`, hint);
  }

  const code = (process.env.COVAULT_SETUP_CODE?.trim() || (await readSecret("setup code"))).trim();
  const upload = randomBytes(16).toString("hex");
  let pages = 0;
  for await (const whole of readBackup(linesOf(path))) {
    for (const page of inSmallerPages(whole)) await client.uploadBackupPage({ code, upload, number: pages++, page });
  }
  await client.restoreBackup({ code, upload, pages, schema, created_at, root_key });
  // This has the host open the restored vault, migrate it, log the restore, and drop the setup code.
  await client.status();
  return client.origin;
}

/** The key is sent only after the upload, so its form is checked here first. */
function givenRootKey(): string | undefined {
  const key = process.env.COVAULT_ROOT_KEY?.trim() || undefined;
  if (RestoreRequest.shape.root_key.safeParse(key).success) return key;
  throw new CliError("usage", "COVAULT_ROOT_KEY is malformed. It must be the backup's root key: 32 bytes in base64.");
}

function* inSmallerPages({ table, columns, rows }: TablePage): Generator<TablePage> {
  let page: TablePage = { table, columns, rows: [] };
  let chars = 0;
  for (const row of rows) {
    const rowChars = JSON.stringify(row).length;
    if (page.rows.length === LIMITS.jsonMembers || (chars > 0 && chars + rowChars > PAGE_CHARS)) {
      yield page;
      page = { table, columns, rows: [] };
      chars = 0;
    }
    page.rows.push(row);
    chars += rowChars;
  }
  yield page;
}
