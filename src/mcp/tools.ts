import * as z from "zod";
import { type Client, withQuery } from "../client/client.ts";
import { referenceTo } from "../protocol/references.ts";
import type { EntryMeta } from "../protocol/wire/entries.ts";

export interface Tool<Input extends z.ZodObject = z.ZodObject> {
  name: string;
  description: string;
  input: Input;
  /** A client may run such a tool without asking its user. */
  readOnly: boolean;
  run(client: Client, args: z.output<Input>): Promise<object | string>;
}

function tool<Input extends z.ZodObject>(definition: Tool<Input>): Tool {
  return definition as Tool;
}

/** Small enough for a model's context. */
const PAGE_SIZE = 100;

const After = z.int().min(0).optional().describe("The next_after of the page before");
const EntryName = z.union([z.string().min(1), z.int().min(1)]).describe("The entry's name or id");

async function outline(client: Client, path: string, query: { q?: string; after?: number }): Promise<object> {
  const { items, next } = await client.page<EntryMeta>(withQuery(path, { ...query, view: "meta", limit: PAGE_SIZE }));
  const entries = items.map((entry) => {
    const namesakes = items.filter(({ name }) => name.toLowerCase() === entry.name.toLowerCase()).length;
    const fields = entry.field_names.map((name, i) => {
      const kind = entry.field_kinds[i];
      const subject = namesakes > 1 ? { ...entry, name: String(entry.id) } : entry;
      return { name, kind, reference: kind === "plain" || name === "totp" ? referenceTo(subject, name) : undefined };
    });
    return { id: entry.id, name: entry.name, fields };
  });
  return { entries, next_after: next && items.at(-1)?.id };
}

export const TOOLS: readonly Tool[] = [
  tool({
    name: "list_entries",
    description: "Lists the entries that this token reaches: names, field names and cvt:// references. Never values.",
    input: z.object({ after: After }),
    readOnly: true,
    run: (client, { after }) => outline(client, "/api/entries", { after }),
  }),
  tool({
    name: "search_entries",
    description:
      "Finds entries by words in their name, URL, username or notes. Gives names and cvt:// references. Never values.",
    input: z.object({ query: z.string().min(1), after: After }),
    readOnly: true,
    run: (client, { query, after }) => outline(client, "/api/search", { q: query, after }),
  }),
  tool({
    name: "get_secret_value",
    description:
      "Returns one field's secret value in plain text, which puts it in this conversation's transcript. The owner sees that you read it. Prefer `covault run` with the reference, which shows you nothing.",
    input: z.object({ reference: z.string().describe("cvt://ENTRY/FIELD") }),
    // It changes nothing, but it is the one call that a user would want to be asked about.
    readOnly: false,
    run: (client, { reference }) => client.read(reference),
  }),
  tool({
    name: "get_totp_code",
    description: "Returns an entry's current one-time (TOTP) code and the seconds that it has left. Never the seed.",
    input: z.object({ entry: EntryName }),
    readOnly: true,
    run: async (client, { entry }) => client.totp(await client.idOf(entry)),
  }),
];
