import { type Change, changes } from "../../client/changes.ts";
import type { Client } from "../../client/client.ts";
import { BROKER_PRESETS } from "../../protocol/presets.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import { scopeList } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { type Command, command, PROFILE, READING, required } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { readSecret } from "../framework/input.ts";
import { print, show, showTable } from "../framework/output.ts";

/** An agent with the sandbox capability writes at once. Anyone else needs a tap. */
async function submit<Result>(client: Client, change: Change<Result>): Promise<Result> {
  const { admin, capabilities } = await client.whoami();
  return !admin && capabilities.includes("entries:write") ? client.applyInSandbox(change) : park(client, change);
}

function presetOf(name: string | undefined): Partial<Broker> {
  const preset = Object.entries(BROKER_PRESETS).find(([known]) => known.toLowerCase() === name?.toLowerCase());
  if (name && !preset)
    throw new CliError("usage", "There is no such preset.", `Use one of ${Object.keys(BROKER_PRESETS).join(", ")}.`);
  return preset?.[1] ?? {};
}

export const ENTRY_COMMANDS: Record<string, Command> = {
  "entry set": command({
    summary: "Set one field of an entry, creating the entry if need be",
    args: "ENTRY FIELD",
    more: "The value comes from stdin, less one final line ending, or from a prompt. A field that is use-only stays so.",
    options: {
      "use-only": { text: "No token can read it" },
      scopes: { takes: "LIST", text: "Who reaches the entry" },
      ...READING,
    },
    async run(options, entry, field) {
      const client = connect(options);
      const isNew = !/^\d+$/.test(entry) && (await client.listEntries({ name: entry })).length === 0;
      const scopes = options.scopes === undefined ? undefined : await scopeList(client, options.scopes);
      const value = await readSecret("value");
      const before = isNew ? undefined : await client.getEntry(await client.idOf(entry));
      const stored = before && Object.hasOwn(before.fields, field) ? before.fields[field] : undefined;
      if (typeof stored === "object" && "tier" in stored)
        throw new CliError("forbidden", "That field is L3.", "Change it in the console.");
      const fields = {
        ...before?.fields,
        [field]: options["use-only"] || typeof stored === "object" ? { use_only: true as const, value } : value,
      };
      const change = before
        ? changes.updateEntry(before.id, { fields, scopes, version: before.version })
        : changes.createEntry({ name: entry, fields, scopes });
      const { id, version } = await submit(client, change);
      show(options, { id, version }, () => `Saved entry ${id}, version ${version}.`);
    },
  }),
  "entry delete": command({
    summary: "Move an entry to the trash",
    args: "ENTRY",
    options: { purge: { text: "Erase it and its history instead" }, ...PROFILE },
    async run(options, entry) {
      const client = connect(options);
      await submit(client, (options.purge ? changes.purgeEntry : changes.trashEntry)(await client.idOf(entry)));
    },
  }),
  "entry scopes": command({
    summary: "Set who reaches an entry",
    args: "ENTRY LIST",
    more: 'LIST has scopes, or names of agents and groups, with commas between. "" leaves the entry to all-access tokens.',
    options: PROFILE,
    async run(options, entry, list) {
      const client = connect(options);
      await park(client, changes.setScopes(await client.idOf(entry), await scopeList(client, list)));
    },
  }),
  "entry broker": command({
    summary: "Let agents call a service with one of an entry's fields",
    args: "ENTRY",
    options: {
      field: { takes: "NAME", text: "The field that holds the secret" },
      preset: { takes: "NAME", text: Object.keys(BROKER_PRESETS).join(", ") },
      "base-url": { takes: "URL", text: "Where calls go" },
      header: { takes: "NAME", text: "The header for the secret (default: Authorization, as a bearer token)" },
      prefix: { takes: "TEXT", text: "What goes before the secret" },
      methods: { takes: "LIST", text: "Default: GET,HEAD" },
      paths: { takes: "LIST", text: "Path prefixes (default: any)" },
      off: { text: "Remove the broker" },
      ...PROFILE,
    },
    async run(options, entry) {
      const preset = presetOf(options.preset);
      const rule = (): Broker => ({
        field: required(options.field, "--field"),
        base_url: required(options["base-url"] ?? preset.base_url, "--base-url or --preset"),
        header: options.header ?? preset.header,
        prefix: options.prefix ?? preset.prefix,
        methods: (options.methods?.toUpperCase().split(",") as Broker["methods"]) ?? preset.methods,
        paths: options.paths?.split(",") ?? preset.paths,
      });
      const [client, broker] = [connect(options), options.off ? null : rule()];
      const { id } = await park(client, changes.updateEntry(await client.idOf(entry), { broker }));
      if (broker) print(`${client.origin}/broker/${id}`);
    },
  }),
  "entry canary": command({
    summary: "Make an entry a decoy that locks whoever singles it out",
    args: "ENTRY",
    options: { off: { text: "Make it an ordinary entry again" }, ...PROFILE },
    async run(options, entry) {
      const client = connect(options);
      await park(client, changes.updateEntry(await client.idOf(entry), { canary: !options.off }));
    },
  }),
  "entry unused": command({
    summary: "List the grants that nobody has used for 30 days",
    options: READING,
    run: async (options) =>
      showTable(
        options,
        await connect(options).unusedGrants(),
        {
          ID: (one) => one.id,
          NAME: (one) => one.name,
          SCOPES: (one) => one.scopes,
          UNUSED: (one) => one.unused_scopes.join(","),
        },
        "Every grant is new or in use.",
      ),
  }),
};
