import { readFileSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { changes } from "../../client/changes.ts";
import type { Client } from "../../client/client.ts";
import { ENV_FORMAT, envFileWithReferences } from "../../importers/env-entry.ts";
import type { ImportedEntry } from "../../importers/item.ts";
import { alreadyThere, inBatches, lostScopes, scopesFor, wireEntry } from "../../importers/plan.ts";
import { requireFileSize } from "../../importers/text.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import { scopeList } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { readSecret } from "../framework/input.ts";
import { columns, note, printable, show } from "../framework/output.ts";

/** A file in which every line is `NAME=cvt://…`, as --write-refs writes it. */
const ONLY_REFERENCES = /^([\w.-]+="?cvt:\/\/.*\n)*$/;

export const importFile = command({
  summary: "Import a .env file, or the export of a password manager or authenticator",
  args: "FILE",
  more: "The file is read on this machine. Each 1,000 entries take one tap. With --dry-run, --json prints the values too.",
  options: {
    "dry-run": { text: "Show what would be imported; needs no vault" },
    scopes: { takes: "LIST", text: "Who reaches the entries (default: all-access tokens only)" },
    name: { takes: "NAME", text: "What to call the entry that a .env file becomes" },
    "write-refs": { takes: "FILE", text: "Write a copy of the .env file, with cvt:// references in place of values" },
    duplicates: { text: "Also import what the vault already has" },
    ...JSON_AND_PROFILE,
  },
  async run(options, file) {
    requireFileSize(statSync(file).size);
    const { readImport } = await import("../../importers/read.ts");
    const name = options.name ?? defaultEntryName(file);
    const { entries, warnings, format, text, encoding } = await readImport({
      bytes: readFileSync(file),
      name,
      passphrase: () => readSecret("passphrase"),
    });

    const referencesFile = options["write-refs"];
    if (referencesFile) {
      if (format !== ENV_FORMAT || entries.length === 0) {
        throw new CliError("usage", "--write-refs is for a .env file with values.", "Drop it.");
      }
      requireReplaceable(referencesFile, options["dry-run"] ? undefined : file);
    }

    async function writeReferencesTo(entry: number | string): Promise<void> {
      if (!referencesFile) return;
      await writePrivateFile(referencesFile, (write) => write(envFileWithReferences(text, entry)));
    }

    if (encoding === "windows-1252") note("The file is not UTF-8, so it was read as Windows-1252. Check any accents.");
    if (!options.json) {
      for (const warning of warnings) note(warning);
    }

    if (options["dry-run"]) {
      await writeReferencesTo(name);
      const wired = entries.map((entry) => wireEntry(entry, options.scopes));
      const rows = entries.map((entry) => [entry.name, entry.fields.map((field) => field.name).join(", ")]);
      show(options, { entries: wired, warnings }, () => `${format}, entries: ${entries.length}\n${columns(rows)}`);
      return;
    }

    const { ids, skippedIds } = await store(connect(options), entries, options);
    // The references use the entry's id, which no later entry of the same name can make ambiguous.
    await writeReferencesTo(ids[0] ?? skippedIds[0] ?? name);
    const skipped = skippedIds.length;
    show(options, { ids, skipped, warnings }, () => `Imported ${ids.length}, skipped ${skipped}.`);
  },
});

/** Returns the ids of the new entries, and of those in the vault that stood in for skipped ones. */
async function store(
  client: Client,
  entries: ImportedEntry[],
  options: { scopes?: string; duplicates?: boolean },
): Promise<{ ids: number[]; skippedIds: number[] }> {
  const chosenScopes = await scopeList(client, options.scopes ?? "");
  const knownScopes = await client.listScopes();

  const skipped = options.duplicates ? new Map<ImportedEntry, number>() : await alreadyThere(client, entries);
  if (skipped.size > 0) {
    const confirmed = await confirmSkipping([...skipped.keys()]);
    if (!confirmed) skipped.clear();
  }
  const skippedIds = [...skipped.values()];

  for (const warning of lostScopes(entries, knownScopes)) note(warning);
  if (chosenScopes && skipped.size > 0) {
    const advice = `To share it, run \`covault entry scopes ID LIST\` for entry ${skippedIds.join(", ")}.`;
    note(`What is skipped keeps its scopes. ${advice}`);
  }

  const newEntries = entries
    .filter((entry) => !skipped.has(entry))
    .map((entry) => wireEntry(entry, scopesFor(entry, chosenScopes, knownScopes)));
  const ids: number[] = [];
  for (const batch of inBatches(newEntries)) {
    if (ids.length > 0) note(`Imported ${ids.length} of ${newEntries.length}.`);
    const imported = await park(client, changes.importEntries(batch));
    ids.push(...imported.ids);
  }
  return { ids, skippedIds };
}

/** `shop/.env.local` becomes "shop .env.local". */
function defaultEntryName(path: string): string {
  const file = basename(path);
  if (!file.startsWith(".")) return file;
  const folder = basename(dirname(resolve(path)));
  return `${folder} ${file}`.trim();
}

/**
 * --write-refs must not destroy the only copy of a secret. So it may replace a file that holds only references, or
 * `storedFile`, whose values are about to go into the vault, and no other.
 */
function requireReplaceable(path: string, storedFile: string | undefined): void {
  const exists = statSync(path, { throwIfNoEntry: false })?.isFile();
  if (!exists) return;
  if (storedFile && realpathSync(storedFile) === realpathSync(path)) return;
  if (ONLY_REFERENCES.test(readFileSync(path, "utf8"))) return;

  const message = `${path} holds more than references, so it was not replaced.`;
  throw new CliError("conflict", message, "Name another file for --write-refs.");
}

/** Asks on a terminal. Elsewhere the answer is yes. */
async function confirmSkipping(entries: ImportedEntry[]): Promise<boolean> {
  const names = printable(entries.map(({ name }) => name).join(", "));
  const finding = `These seem to be in the vault already, though use-only values cannot be compared: ${names}.`;
  if (!process.stdin.isTTY) {
    note(`${finding} They are skipped; --duplicates imports them again.`);
    return true;
  }
  const { prompt } = await import("../../node/prompt.ts");
  const answer = await prompt(`${finding} Skip them? [Y/n] `, false);
  return !/^n/i.test(answer);
}
