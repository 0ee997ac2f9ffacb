// The commands that any token can use to see what it reaches.

import type { Client } from "../../client/client.ts";
import { formatReference, idOrName, REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta, FieldValue } from "../../protocol/wire/entries.ts";
import { maskInRunner } from "../ci/runner-masks.ts";
import { ALL_PROFILES, showGathered, withEachProfile } from "../connection/all-profiles.ts";
import { connect, connectAndNameVault } from "../connection/connect.ts";
import { type Copy, findClipboard } from "../framework/clipboard.ts";
import { command, JSON_AND_PROFILE } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { columns, note, show, showTable, type Table, timeOf, write } from "../framework/output.ts";

const KIND_MARKS = { use_only: "(use-only)", l3: "(hardware-only)" };

const COPY = { copy: { text: "Put it on the clipboard, and print nothing" } } as const;

const ENTRY_TABLE: Table<EntryMeta> = {
  ID: (entry) => entry.id,
  NAME: (entry) => entry.name,
  FIELDS: describeFields,
};

export const whoami = command({
  summary: "Show which agent this token is",
  options: JSON_AND_PROFILE,
  async run(options) {
    const client = connect(options);
    const agent = await client.whoami();
    show(options, agent, () =>
      columns([
        ["Agent", `${agent.name} (id ${agent.id})`],
        ["Kind", agent.kind],
        ["Scopes", agent.scopes || "none"],
        ["Expires", agent.expires_at === null ? "never" : timeOf(agent.expires_at)],
        ["Vault", client.origin],
      ]),
    );
  },
});

export const list = command({
  summary: "List the entries that this token reaches: names, never values",
  options: { ...ALL_PROFILES, ...JSON_AND_PROFILE },
  async run(options) {
    const whenEmpty = options["all-profiles"] ? "No profile reaches an entry." : "This token reaches no entry.";
    return showEntries(options, (client) => client.listEntries(), whenEmpty);
  },
});

export const search = command({
  summary: "Find entries by name, URL, username, folder or notes: names, never values",
  args: "QUERY...",
  options: { ...ALL_PROFILES, ...JSON_AND_PROFILE },
  async run(options, ...words) {
    return showEntries(options, (client) => client.search(words.join(" ")), "No entry matches.");
  },
});

export const get = command({
  summary: "Print a field's value, or all of an entry's",
  args: "ENTRY [FIELD]",
  more: "ENTRY is a name or an id; a cvt:// reference names both. To keep the value out of a transcript, use `covault run`.",
  options: {
    "no-newline": { short: "n", text: "Print the value alone, exactly as stored" },
    ...COPY,
    ...JSON_AND_PROFILE,
  },
  async run(options, entry, field?: string) {
    const wantsWholeEntry = field === undefined && !entry.startsWith(REFERENCE_SCHEME);
    if (wantsWholeEntry && options.copy) {
      throw new CliError("usage", "--copy takes one value.", "Name a field. `covault list` shows them.");
    }
    const copy = clipboardIfAsked(options);
    const client = connectAndNameVault(options);
    if (wantsWholeEntry) {
      const id = await client.idOf(entry);
      const found = await client.getEntry(id);
      await maskInRunner(Object.values(found.fields).filter((value) => typeof value === "string"));
      const rows = Object.entries(found.fields).map(([name, value]) => [name, valueOrMark(value)]);
      show(options, found, () => columns(rows));
      return;
    }

    const reference = field === undefined ? entry : formatReference({ entry: idOrName(entry), field });
    const value = await client.read(reference);
    await maskInRunner([value]);
    if (copy) await copy(value);
    else if (options["no-newline"] && !options.json) write(value);
    else show(options, { reference, value }, () => value);
  },
});

export const totp = command({
  summary: "Print an entry's current one-time code",
  args: "ENTRY",
  options: { ...COPY, ...JSON_AND_PROFILE },
  async run(options, entry) {
    const copy = clipboardIfAsked(options);
    const client = connectAndNameVault(options);
    const id = await client.idOf(entry);
    const current = await client.totp(id);
    await maskInRunner([current.code]);
    if (copy) await copy(current.code);
    else show(options, current, () => current.code);
    if (!options.json) note(`${current.expires_in} s left.`);
  },
});

/** Returns the exit status. */
async function showEntries(
  options: { "all-profiles"?: boolean; json?: boolean; profile?: string },
  find: (client: Client) => Promise<EntryMeta[]>,
  whenEmpty: string,
): Promise<number> {
  if (options["all-profiles"])
    return showGathered(options, await withEachProfile(options, find), ENTRY_TABLE, whenEmpty);
  showTable(options, await find(connect(options)), ENTRY_TABLE, whenEmpty);
  return 0;
}

function clipboardIfAsked(options: { copy?: boolean; json?: boolean }): Copy | undefined {
  if (!options.copy) return undefined;
  if (options.json) throw new CliError("usage", "Both --copy and --json are given.", "Drop one.");
  const copy = findClipboard();
  return async (value) => {
    await copy(value);
    note("Copied to the clipboard.");
  };
}

function describeFields({ field_names, field_kinds }: EntryMeta): string {
  const labels = field_names.map((name, i) => {
    const kind = field_kinds[i] ?? "plain";
    return kind === "plain" ? name : `${name} ${KIND_MARKS[kind]}`;
  });
  return labels.join(", ");
}

function valueOrMark(value: FieldValue): string {
  if (typeof value === "string") return value;
  return "tier" in value ? KIND_MARKS.l3 : KIND_MARKS.use_only;
}
