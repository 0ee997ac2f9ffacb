import { type Change, changes } from "../../../client/changes.ts";
import type { Client } from "../../../client/client.ts";
import { GUESSABLE, isGuessable } from "../../../protocol/logins/password.ts";
import type { UnusedShares } from "../../../protocol/wire/audit.ts";
import type { Entry, FieldValue } from "../../../protocol/wire/entries.ts";
import { scopeList } from "../../arguments.ts";
import { park } from "../../connection/approval.ts";
import { connect } from "../../connection/connect.ts";
import { command, JSON_AND_PROFILE, PROFILE } from "../../framework/command.ts";
import { CliError } from "../../framework/errors.ts";
import { readSecret } from "../../framework/input.ts";
import { show, showTable, type Table } from "../../framework/output.ts";

const UNUSED_TABLE: Table<UnusedShares> = {
  ID: (entry) => entry.id,
  NAME: (entry) => entry.name,
  SCOPES: (entry) => entry.scopes,
  UNUSED: (entry) => entry.unused_scopes.join(","),
};

export const entrySet = command({
  summary: "Set one field of an entry, creating the entry if need be",
  args: "ENTRY FIELD",
  more: "The value comes from stdin or a prompt. A single line loses its line ending, and a file of several keeps it. A field that is use-only stays so.",
  options: {
    "use-only": { text: "Let agents use the value, but not read it" },
    scopes: { takes: "LIST", text: "Who reaches the entry" },
    ...JSON_AND_PROFILE,
  },
  async run(options, entry, field) {
    const client = connect(options);
    const isNew = await isUnusedName(client, entry);
    const scopes = options.scopes === undefined ? undefined : await scopeList(client, options.scopes);
    const value = await readSecret("value");

    // The entry is read after the prompt, which may take long, so that its version is fresh.
    const before = isNew ? undefined : await client.getEntry(await client.idOf(entry));
    // The vault checks this too, but only after the tap.
    if (before?.broker?.auth === "postgres" && before.broker.field === field && isGuessable(value)) {
      throw new CliError("usage", `The password ${GUESSABLE}.`, "Nothing was changed.");
    }
    const fields = { ...before?.fields, [field]: newFieldValue(before, field, value, options["use-only"]) };
    const change = before
      ? changes.updateEntry(before.id, { fields, scopes, version: before.version })
      : changes.createEntry({ name: entry, fields, scopes });

    const { id, version } = await submit(client, change);
    show(options, { id, version }, () => `Saved entry ${id}, version ${version}.`);
  },
});

export const entryDelete = command({
  summary: "Move an entry to the trash",
  args: "ENTRY",
  options: { purge: { text: "Erase it and its history instead" }, ...PROFILE },
  async run(options, entry) {
    const client = connect(options);
    const id = await client.idOf(entry);
    await submit(client, options.purge ? changes.purgeEntry(id) : changes.trashEntry(id));
  },
});

export const entryScopes = command({
  summary: "Set who reaches an entry",
  args: "ENTRY LIST",
  more: 'LIST has scopes, or names of agents and groups, with commas between. "" leaves the entry to all-access tokens.',
  options: PROFILE,
  async run(options, entry, list) {
    const client = connect(options);
    const id = await client.idOf(entry);
    const scopes = await scopeList(client, list);
    await park(client, changes.setScopes(id, scopes));
  },
});

export const entryCanary = command({
  summary: "Make an entry a decoy that locks whoever singles it out",
  args: "ENTRY",
  options: { off: { text: "Make it an ordinary entry again" }, ...PROFILE },
  async run(options, entry) {
    const client = connect(options);
    const id = await client.idOf(entry);
    await park(client, changes.updateEntry(id, { canary: !options.off }));
  },
});

export const entryUnused = command({
  summary: "List the shares that nobody has used for 30 days",
  options: JSON_AND_PROFILE,
  async run(options) {
    const entries = await connect(options).unusedGrants();
    showTable(options, entries, UNUSED_TABLE, "Every share is new or in use.");
  },
});

/** An agent with the sandbox capability writes at once. Anyone else needs a tap. */
async function submit<Result>(client: Client, change: Change<Result>): Promise<Result> {
  const { admin, capabilities } = await client.whoami();
  const writesWithoutTap = !admin && capabilities.includes("entries:write");
  return writesWithoutTap ? client.applyInSandbox(change) : park(client, change);
}

export async function isUnusedName(client: Client, entry: string): Promise<boolean> {
  const isId = /^\d+$/.test(entry);
  if (isId) return false;
  const matches = await client.listEntries({ name: entry });
  return matches.length === 0;
}

/** Setting a field never makes it easier to read than it was. */
function newFieldValue(entry: Entry | undefined, field: string, value: string, useOnly?: boolean): FieldValue {
  const stored = entry && Object.hasOwn(entry.fields, field) ? entry.fields[field] : undefined;
  if (typeof stored === "object" && "tier" in stored) {
    throw new CliError("forbidden", "That field is hardware-only.", "Change it in the console.");
  }
  const wasUseOnly = typeof stored === "object";
  return useOnly || wasUseOnly ? { use_only: true, value } : value;
}
