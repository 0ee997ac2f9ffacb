// `covault import`: reads a file on this machine, and shows its entries or stores them.
import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { sharedAmong } from "../../../client/namesakes.ts";
import { ENV_FORMAT } from "../../../importers/env/entry.ts";
import { envFileWithReferences, isFileOfReferences, linesLostByRewriting } from "../../../importers/env/references.ts";
import { type Parsed, placeInFile, readableFieldName } from "../../../importers/item.ts";
import { wireEntry } from "../../../importers/plan.ts";
import { notStored, reasonToKeep } from "../../../importers/remainder.ts";
import { type MappedColumn, mapKeyOf, UnmappedTable } from "../../../importers/table/mapping.ts";
import { decodeText, requireFileSize, UnreadableFile } from "../../../importers/text.ts";
import { writePrivateFile } from "../../../node/private-file.ts";
import { formatReference } from "../../../protocol/references.ts";
import { connect } from "../../connection/connect.ts";
import { command, JSON_AND_PROFILE } from "../../framework/command.ts";
import { CliError } from "../../framework/errors.ts";
import { readSecret } from "../../framework/input.ts";
import { columns, note, show, someOf } from "../../framework/output.ts";
import { store } from "./store.ts";

export const importFile = command({
  summary: "Import a .env file, a table, a developer's credentials, or the export of a password manager",
  args: "FILE",
  more: `The file is read on this machine. Each 1,000 new entries take one tap, and so does each entry that is updated.
With --dry-run, --json prints the values too.

  covault import passwords.xlsx --dry-run --map "Admin login=username" --map 4=password`,
  options: {
    "dry-run": { text: "Show what would be imported; needs no vault" },
    scopes: { takes: "LIST", text: "Who reaches the entries (default: all-access tokens only)" },
    name: { takes: "NAME", text: "What to call the entry of a file that names none, such as a .env file" },
    map: { takes: "COLUMN=FIELD", multiple: true, text: "What a table's column becomes, or skip; by header or number" },
    client: { takes: "NAME", text: "Take only this client's rows of a table" },
    "write-refs": { takes: "FILE", text: "Write a copy of the .env file, with cvt:// references in place of secrets" },
    duplicates: { text: "Add everything as new entries, even what the vault already has" },
    ...JSON_AND_PROFILE,
  },
  async run(options, file) {
    requireFileSize(statSync(file).size);
    const { readImport } = await import("../../../importers/read.ts");
    const name = options.name ?? defaultEntryName(file);
    const bytes = readFileSync(file);
    const parsed = await readImport({
      bytes,
      name,
      passphrase: () => readSecret("passphrase"),
      map: options.map && parseMap(options.map),
      client: options.client,
    }).catch(explainColumns);
    const { entries, warnings, format, text, encoding, clients } = parsed;

    const referencesFile = options["write-refs"];
    if (referencesFile) {
      if (format !== ENV_FORMAT || entries.length === 0) {
        throw new CliError("usage", "--write-refs is for a .env file with values.", "Drop it.");
      }
      requireReplaceable(referencesFile, options["dry-run"] ? undefined : { path: file, bytes, text });
    }

    if (encoding === "windows-1252") note("The file is not UTF-8, so it was read as Windows-1252. Check any accents.");
    if (!options.json) {
      for (const warning of warnings) note(warning);
    }
    if (clients && clients.length > 1 && !options.client) {
      note(`The file holds ${clients.length} clients: ${someOf(clients)}.`, "To take only one, pass --client NAME.");
    }

    if (options["dry-run"]) {
      if (referencesFile) await writeReferences(referencesFile, text, name);
      const wired = entries.map((entry) => wireEntry(entry, options.scopes));
      const { leftOut = [] } = parsed;
      if (leftOut.length > 0 && !options.json) note(`Left out: ${someOf(leftOut)}.`);
      const result = { entries: wired, warnings, not_stored: leftOut, columns: parsed.columns, clients };
      show(options, result, () => preview(parsed));
      return;
    }

    const { added, updated, skipped, taken } = await store(connect(options), entries, options);
    const missing = notStored(parsed, taken);
    // The tap may have taken minutes, in which the file may have been edited.
    if (referencesFile) requireReplaceable(referencesFile, { path: file, bytes, text });
    note(reasonToKeep(missing, warnings) ?? "Every value of the file is in the vault.");
    if (referencesFile && notStored({ ...parsed, leftOut: [] }, taken).length > 0) {
      const message = `${referencesFile} was not written, because the vault may not have every value.`;
      throw new CliError("conflict", message, "To store the file as a new entry, pass --duplicates.");
    }
    // The references use the entry's id, which no later entry of the same name can make ambiguous.
    if (referencesFile) await writeReferences(referencesFile, text, added[0] ?? updated[0] ?? skipped[0] ?? name);
    const updates = updated.length > 0 ? `, updated ${updated.length}` : "";
    const summary = `Imported ${added.length}${updates}, skipped ${skipped.length}.`;
    show(options, { ids: added, updated, skipped: skipped.length, warnings, not_stored: missing }, () => summary);
  },
});

function preview({ format, entries, columns: mapped = [] }: Parsed): string {
  const isShared = sharedAmong(entries.map(({ name }) => name));
  const rows = entries.map((entry, index) => {
    const { name, fields } = entry;
    const fieldNames = fields.map((field) => (field.kind === "plain" ? field.name : `${field.name} (use-only)`));
    const label = isShared(name) ? `${name} [${placeInFile(entry, index)}]` : name;
    return [label, fieldNames.join(", ")];
  });
  const listing = `${format}, entries: ${entries.length}\n${columns(rows)}`;
  if (mapped.length === 0) return listing;

  const mapping = mapped.map((column) => [mapKeyOf(column), column.header, column.field]);
  return `${listing}\n\n${columns([["COLUMN", "HEADER", "FIELD (change it with --map)"], ...mapping])}`;
}

/** A header may hold an equals sign, so the last one divides. */
function parseMap(pairs: readonly string[]): Record<string, string> {
  const entries = pairs.map((pair) => {
    const [, column, field] = /^(.+)=([^=]+)$/s.exec(pair) ?? [];
    if (!column || !field) throw new CliError("usage", "--map takes COLUMN=FIELD.", "For example: --map 3=password");
    return [column, field];
  });
  return Object.fromEntries(entries);
}

function explainColumns(error: unknown): never {
  if (!(error instanceof UnmappedTable)) throw error;
  const label = (column: MappedColumn): string => `${mapKeyOf(column)} ${column.header}`.trim();
  const hint = `Say what its columns are, as in --map 1=name --map 3=password. They are: ${someOf(error.columns.map(label), 30)}.`;
  throw new CliError("usage", error.message, hint);
}

/** `shop/.env.local` becomes "shop .env.local". */
function defaultEntryName(path: string): string {
  const file = basename(path);
  if (!file.startsWith(".")) return file;
  const folder = basename(dirname(resolve(path)));
  return `${folder} ${file}`.trim();
}

async function writeReferences(path: string, envFile: string, entry: number | string): Promise<void> {
  const referenceFor = (variable: string): string => formatReference({ entry, field: readableFieldName(variable) });
  const { text, clearedLines } = envFileWithReferences(envFile, referenceFor);
  await writePrivateFile(path, (write) => write(text));
  if (clearedLines.length > 0) {
    note(`${path}: what looked like a secret was taken out of the remark on line ${someOf(clearedLines.map(String))}.`);
  }
}

/** The file that is being imported, as it was read. */
interface StoredFile {
  path: string;
  bytes: Buffer;
  text: string;
}

/**
 * --write-refs must not destroy the only copy of a secret. So it may replace a file that holds none, or `storedFile`,
 * if all of its secrets go into the vault, and no other.
 */
function requireReplaceable(path: string, storedFile: StoredFile | undefined): void {
  const exists = statSync(path, { throwIfNoEntry: false })?.isFile();
  if (!exists) return;
  if (storedFile && existsSync(storedFile.path) && realpathSync(storedFile.path) === realpathSync(path)) {
    requireAllStored(storedFile);
    return;
  }
  try {
    if (isFileOfReferences(decodeText(readFileSync(path)).text)) return;
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error;
  }

  const message = `${path} holds more than references, so it was not replaced.`;
  throw new CliError("conflict", message, "Name another file for --write-refs.");
}

function requireAllStored({ path, bytes, text }: StoredFile): void {
  if (!readFileSync(path).equals(bytes)) {
    throw new CliError(
      "conflict",
      `${path} has changed since it was read, so it was not replaced.`,
      "Import it again.",
    );
  }
  const lostLines = linesLostByRewriting(text);
  if (lostLines.length === 0) return;
  const lines = someOf(lostLines.map(String));
  const message = `${path} may have a secret that is overridden or in a remark, on line ${lines}, so it was not replaced.`;
  throw new CliError("conflict", message, "Take that out of the file, or name another file for --write-refs.");
}
