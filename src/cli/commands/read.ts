import { formatReference, idOrName, REFERENCE_SCHEME } from "../../protocol/references.ts";
import type { EntryMeta, FieldValue } from "../../protocol/wire/entries.ts";
import { connect } from "../connection/connect.ts";
import { command, READING } from "../framework/command.ts";
import { columns, print, show, showTable, timeOf, write } from "../framework/output.ts";

const KIND_MARKS = { plain: "", use_only: " (use-only)", l3: " (L3)" };

const ENTRY_TABLE = {
  ID: ({ id }: EntryMeta) => id,
  NAME: ({ name }: EntryMeta) => name,
  FIELDS: ({ field_names, field_kinds }: EntryMeta) =>
    field_names.map((name, i) => name + KIND_MARKS[field_kinds[i] ?? "plain"]).join(", "),
};

export const whoami = command({
  summary: "Show which agent this token is",
  options: READING,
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
  options: READING,
  run: async (options) =>
    showTable(options, await connect(options).listEntries(), ENTRY_TABLE, "This token reaches no entry."),
});

export const search = command({
  summary: "Find entries by name, URL, username or notes: names, never values",
  args: "QUERY...",
  options: READING,
  run: async (options, ...words) =>
    showTable(options, await connect(options).search(words.join(" ")), ENTRY_TABLE, "No entry matches."),
});

function shownValue(value: FieldValue): string {
  return typeof value === "string" ? value : KIND_MARKS["tier" in value ? "l3" : "use_only"].trim();
}

export const get = command({
  summary: "Print a field's value, or all of an entry's",
  args: "ENTRY [FIELD]",
  more: "ENTRY is a name or an id; a cvt:// reference names both. To keep the value out of a transcript, use `covault run`.",
  options: { "no-newline": { short: "n", text: "Print the value alone, exactly as stored" }, ...READING },
  async run(options, entry, field?: string) {
    const client = connect(options);
    if (field === undefined && !entry.startsWith(REFERENCE_SCHEME)) {
      const found = await client.getEntry(await client.idOf(entry));
      return show(options, found, () =>
        columns(Object.entries(found.fields).map(([name, value]) => [name, shownValue(value)])),
      );
    }
    const reference = field === undefined ? entry : formatReference({ entry: idOrName(entry), field });
    const value = await client.read(reference);
    if (options.json) return show(options, { reference, value }, () => value);
    return options["no-newline"] ? write(value) : print(value);
  },
});

export const totp = command({
  summary: "Print an entry's current one-time code",
  args: "ENTRY",
  options: READING,
  async run(options, entry) {
    const client = connect(options);
    const code = await client.totp(await client.idOf(entry));
    show(options, code, () => code.code);
  },
});
