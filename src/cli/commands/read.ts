// The commands that any token can use to see what it reaches.
import { formatReference, idOrName, REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta, FieldValue } from "../../protocol/wire/entries.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE } from "../framework/command.ts";
import { columns, show, showTable, type Table, timeOf, write } from "../framework/output.ts";

const KIND_MARKS = { use_only: "(use-only)", l3: "(hardware-only)" };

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
  options: JSON_AND_PROFILE,
  async run(options) {
    const entries = await connect(options).listEntries();
    showTable(options, entries, ENTRY_TABLE, "This token reaches no entry.");
  },
});

export const search = command({
  summary: "Find entries by name, URL, username or notes: names, never values",
  args: "QUERY...",
  options: JSON_AND_PROFILE,
  async run(options, ...words) {
    const entries = await connect(options).search(words.join(" "));
    showTable(options, entries, ENTRY_TABLE, "No entry matches.");
  },
});

export const get = command({
  summary: "Print a field's value, or all of an entry's",
  args: "ENTRY [FIELD]",
  more: "ENTRY is a name or an id; a cvt:// reference names both. To keep the value out of a transcript, use `covault run`.",
  options: { "no-newline": { short: "n", text: "Print the value alone, exactly as stored" }, ...JSON_AND_PROFILE },
  async run(options, entry, field?: string) {
    const client = connect(options);
    const wantsWholeEntry = field === undefined && !entry.startsWith(REFERENCE_SCHEME);
    if (wantsWholeEntry) {
      const id = await client.idOf(entry);
      const found = await client.getEntry(id);
      const rows = Object.entries(found.fields).map(([name, value]) => [name, valueOrMark(value)]);
      show(options, found, () => columns(rows));
      return;
    }

    const reference = field === undefined ? entry : formatReference({ entry: idOrName(entry), field });
    const value = await client.read(reference);
    if (options["no-newline"] && !options.json) write(value);
    else show(options, { reference, value }, () => value);
  },
});

export const totp = command({
  summary: "Print an entry's current one-time code",
  args: "ENTRY",
  options: JSON_AND_PROFILE,
  async run(options, entry) {
    const client = connect(options);
    const id = await client.idOf(entry);
    const current = await client.totp(id);
    show(options, current, () => current.code);
  },
});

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
