// The MCP tools. Each one calls the API through the client, so it can do nothing that its token could not do over HTTP.
// A model reads the descriptions, which steer it towards references and away from values.

import * as z from "zod";
import { changes } from "../client/changes.ts";
import type { Client } from "../client/client.ts";
import { lists } from "../client/lists.ts";
import type { TapWaiter, Watch } from "../client/waiting.ts";
import { carriesCalls } from "../protocol/broker/settings.ts";
import { formatReference } from "../protocol/references.ts";
import type { EntryMeta } from "../protocol/wire/entries.ts";

export interface Tool<Input extends z.ZodObject = z.ZodObject> {
  name: string;
  description: string;
  input: Input;
  /** A client may run such a tool without asking its user. */
  readOnly: boolean;
  /** Its answer is a secret, or a one-time code. */
  returnsValue?: true;
  /** `watch.signal` aborts when the caller cancels or leaves. */
  run(client: Client, args: z.output<Input>, context: { waiter: TapWaiter; watch: Watch }): Promise<object | string>;
}

/** Defines a tool. It does nothing but let TypeScript work out the type of `run`'s arguments. */
function tool<Input extends z.ZodObject>(definition: Tool<Input>): Tool {
  return definition as Tool;
}

// These keep an answer small enough for a model's context.
const PAGE_SIZE = 100;
const MAX_ANSWER_CHARS = 100_000;

const After = z.int().min(0).optional().describe("The next_after of the page before");
const EntryName = z.union([z.string().min(1), z.int().min(1)]).describe("The entry's name or id");

/** Returns one page of entries, with references and without values. */
async function listPage(client: Client, query: { q?: string; after?: number }): Promise<object> {
  const { items, next } = await client.page(lists.entries({ ...query, limit: PAGE_SIZE }));
  return { entries: items.map(describeEntry), next_after: next && items.at(-1)?.id };
}

function describeEntry({ id, name, field_names, field_kinds, broker }: EntryMeta): object {
  const fields = field_names.map((field, i) => {
    const kind = field_kinds[i];
    // The field `totp` is use-only, but a reference to it resolves to the current code.
    const resolves = kind === "plain" || field === "totp";
    // The reference uses the id, because an entry on another page may have the same name.
    return { name: field, kind, reference: resolves ? formatReference({ entry: id, field }) : undefined };
  });
  const command = broker && !carriesCalls(broker) ? `covault run --broker ${id} -- COMMAND` : undefined;
  return { id, name, fields, broker, command };
}

export const TOOLS: readonly Tool[] = [
  tool({
    name: "list_entries",
    description: "Lists the entries that this token reaches: names, field names and cvt:// references. Never values.",
    input: z.object({ after: After }),
    readOnly: true,
    run: (client, { after }) => listPage(client, { after }),
  }),
  tool({
    name: "search_entries",
    description:
      "Finds entries by words in their name, URL, username, folder or notes. Gives names and cvt:// references. Never values.",
    input: z.object({ query: z.string().min(1), after: After }),
    readOnly: true,
    run: (client, { query, after }) => listPage(client, { q: query, after }),
  }),
  tool({
    name: "get_secret_value",
    description:
      "Returns one field's secret value in plain text, which puts it in this conversation's transcript. The owner sees that you read it. Prefer `covault run` with the reference, which shows you nothing.",
    input: z.object({ reference: z.string().describe("cvt://ENTRY/FIELD") }),
    // It changes nothing, but it is the one call that a user would want to be asked about.
    readOnly: false,
    returnsValue: true,
    run: (client, { reference }) => client.read(reference),
  }),
  tool({
    name: "get_totp_code",
    description: "Returns an entry's current one-time (TOTP) code and the seconds that it has left. Never the seed.",
    input: z.object({ entry: EntryName }),
    readOnly: true,
    returnsValue: true,
    async run(client, { entry }) {
      const id = await client.idOf(entry);
      return client.totp(id);
    },
  }),
  tool({
    name: "call_service",
    description:
      "Makes one HTTP call to the service of an entry that has a broker. For Postgres, SSH or AWS, use `covault run --broker ENTRY -- COMMAND` instead. The vault adds the secret and scrubs it from the answer, so you never see it. The call acts in the owner's name. Some calls need the owner's tap, and may be slow. On approval_required, give your user the link, and once they have approved make exactly the same call again. On call_denied, stop and tell your user the owner's note. Never try to get the same effect by another call, tool or credential.",
    input: z.object({
      entry: EntryName,
      method: z.enum(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]).default("GET"),
      path: z.string().describe("What follows the broker's base_url, with any query"),
      headers: z.record(z.string().regex(/^[\w-]+$/), z.string().regex(/^[ -~]*$/)).optional(),
      body: z.string().optional().describe("Sent as JSON, unless a Content-Type header says otherwise"),
    }),
    readOnly: false,
    async run(client, { entry, ...call }, { waiter, watch }) {
      const send = () => client.broker(entry, { ...call, signal: watch.signal });
      const { status, body, location } = await waiter.broker(send, watch);
      return { status, location, body: body.slice(0, MAX_ANSWER_CHARS), truncated: body.length > MAX_ANSWER_CHARS };
    },
  }),
  tool({
    name: "request_access",
    description:
      "Asks the vault's owner for time-limited access to entries, which need not exist yet. Give your user the approve_url, then use check_request. Never ask them to paste a secret.",
    input: z.object({
      entries: z.array(EntryName).min(1),
      reason: z.string().min(1),
      ttl_seconds: z.int().min(1).default(3600),
    }),
    readOnly: false,
    run: (client, request) => client.requestAccess(request),
  }),
  tool({
    name: "check_request",
    description:
      "Says whether a request, for access or for a call, is pending, approved, denied or expired. A denial may have the owner's note. If `revoked` is set, the request or what it granted has ended early: ask again.",
    input: z.object({ id: z.int().min(1) }),
    readOnly: true,
    async run(client, { id }) {
      const { status, approve_url, lease, note, revoked } = await client.getRequest(id);
      return { status, approve_url, lease, note, revoked };
    },
  }),
  tool({
    name: "store_test_credential",
    description:
      "Stores a new entry of test credentials (sk_test_ keys, Bitcoin test keys, loopback URLs). Works only in a sandbox vault, for an agent with the capability entries:write.",
    input: z.object({ name: z.string().min(1), fields: z.record(z.string(), z.string()) }),
    readOnly: false,
    async run(client, entry) {
      const { id } = await client.applyInSandbox(changes.createEntry(entry));
      return { id };
    },
  }),
];
