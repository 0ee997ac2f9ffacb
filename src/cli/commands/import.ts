import { readFileSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { changes } from "../../client/changes.ts";
import { ENV_FORMAT, envFileWithReferences } from "../../importers/env-entry.ts";
import type { ImportedEntry } from "../../importers/item.ts";
import { alreadyThere, inBatches, lostScopes, scopesFor, wireEntry } from "../../importers/plan.ts";
import { requireFileSize } from "../../importers/text.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import { scopeList } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, READING } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { readSecret } from "../framework/input.ts";
import { columns, note, printable, show } from "../framework/output.ts";

/** `shop/.env.local` becomes "shop .env.local". */
function nameFor(path: string): string {
  const file = basename(path);
  return file.startsWith(".") ? `${basename(dirname(resolve(path)))} ${file}`.trim() : file;
}

/** A twin may replace an earlier twin, or the file whose values are about to be stored, and nothing else. */
function requireReplaceable(twin: string, stored: string | undefined): void {
  if (!statSync(twin, { throwIfNoEntry: false })?.isFile() || (stored && realpathSync(stored) === realpathSync(twin)))
    return;
  if (/^([\w.-]+="?cvt:\/\/.*\n)*$/.test(readFileSync(twin, "utf8"))) return;
  throw new CliError(
    "conflict",
    `${twin} holds more than references, so it was not replaced.`,
    "Name another file for --write-refs.",
  );
}

async function wantsSkipping(entries: ImportedEntry[]): Promise<boolean> {
  const question = `These seem to be in the vault already, though use-only values cannot be compared: ${printable(entries.map(({ name }) => name).join(", "))}.`;
  if (!process.stdin.isTTY) {
    note(`${question} They are skipped; --duplicates imports them again.`);
    return true;
  }
  return !/^n/i.test(await (await import("../../node/prompt.ts")).prompt(`${question} Skip them? [Y/n] `, false));
}

export const importFile = command({
  summary: "Import a .env file, or the export of a password manager or authenticator",
  args: "FILE",
  more: "The file is read on this machine. Each 1,000 entries take one tap. With --dry-run, --json prints the values too.",
  options: {
    "dry-run": { text: "Show what would be imported; needs no vault" },
    scopes: { takes: "LIST", text: "Who reaches the entries (default: all-access tokens only)" },
    name: { takes: "NAME", text: "What to call the entry that a .env file becomes" },
    "write-refs": { takes: "FILE", text: "Write the .env file's twin, with cvt:// references" },
    duplicates: { text: "Also import what the vault already has" },
    ...READING,
  },
  async run(options, file) {
    requireFileSize(statSync(file).size);
    const { readImport } = await import("../../importers/read.ts");
    const name = options.name ?? nameFor(file);
    const { entries, warnings, format, text, encoding } = await readImport({
      bytes: readFileSync(file),
      name,
      passphrase: () => readSecret("passphrase"),
    });
    const twin = options["write-refs"];
    if (twin && (format !== ENV_FORMAT || entries.length === 0))
      throw new CliError("usage", "--write-refs is for a .env file with values.", "Drop it.");
    if (twin) requireReplaceable(twin, options["dry-run"] ? undefined : file);
    const writeTwin = (entry: number | string) =>
      twin && writePrivateFile(twin, (write) => write(envFileWithReferences(text, entry)));
    if (encoding === "windows-1252") note("The file is not UTF-8, so it was read as Windows-1252. Check any accents.");
    if (!options.json) for (const warning of warnings) note(warning);

    if (options["dry-run"]) {
      await writeTwin(name);
      const table = entries.map((entry) => [entry.name, entry.fields.map((field) => field.name).join(", ")]);
      return show(
        options,
        { entries: entries.map((entry) => wireEntry(entry, options.scopes)), warnings },
        () => `${format}, entries: ${entries.length}\n${columns(table)}`,
      );
    }

    const client = connect(options);
    const [chosen, known] = [await scopeList(client, options.scopes ?? ""), await client.listScopes()];
    const skipped = options.duplicates ? new Map<ImportedEntry, number>() : await alreadyThere(client, entries);
    if (skipped.size > 0 && !(await wantsSkipping([...skipped.keys()]))) skipped.clear();
    for (const warning of lostScopes(entries, known)) note(warning);
    if (chosen && skipped.size > 0) {
      note(
        `What is skipped keeps its scopes. To share it, run \`covault entry scopes ID LIST\` for entry ${[...skipped.values()].join(", ")}.`,
      );
    }
    const fresh = entries.filter((entry) => !skipped.has(entry));
    const ids: number[] = [];
    for (const batch of inBatches(fresh.map((entry) => wireEntry(entry, scopesFor(entry, chosen, known))))) {
      if (ids.length > 0) note(`Imported ${ids.length} of ${fresh.length}.`);
      ids.push(...(await park(client, changes.importEntries(batch))).ids);
    }
    // By id, which no later entry of the same name can make ambiguous.
    await writeTwin(ids[0] ?? [...skipped.values()][0] ?? name);
    show(options, { ids, skipped: skipped.size, warnings }, () => `Imported ${ids.length}, skipped ${skipped.size}.`);
  },
});
