import { changes } from "../../client/changes.ts";
import { seconds } from "../arguments.ts";
import { awaitApproval, park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, PROFILE, READING, required, wholeNumber } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { readStdin } from "../framework/input.ts";
import { note, print, show, showTable, timeOf, write } from "../framework/output.ts";

export const request = command({
  summary: "Ask the owner for access to entries, and print the link that approves it",
  args: "ENTRY...",
  more: "An entry need not exist yet: the owner can type it in.",
  options: {
    reason: { takes: "TEXT", text: "Why you need them" },
    for: { takes: "TIME", text: "For how long, as in 30m or 2h (default: 1h)" },
    wait: { text: "Wait for the answer; exit 4 unless it is yes" },
    ...READING,
  },
  async run(options, ...entries) {
    const client = connect(options);
    const asked = await client.requestAccess({
      entries,
      reason: required(options.reason, "--reason"),
      ttl_seconds: seconds(options.for ?? "1h", "--for"),
    });
    if (!options.wait) return show(options, asked, () => asked.approve_url);
    (options.json ? note : print)(asked.approve_url);
    const approved = await awaitApproval(client, asked);
    show(
      options,
      approved,
      () =>
        `Approved until ${timeOf(approved.lease?.expires_at ?? 0)}, for entry ${approved.lease?.entry_ids.join(", ")}.`,
    );
  },
});

export const call = command({
  summary: "Call an entry's service through the broker, without seeing its secret",
  args: "ENTRY PATH",
  more: "For text that is not streamed. Otherwise point an SDK or curl at VAULT/broker/ENTRY, with your token as the API key.\nWhatever --timeout says, the vault waits at most 10 minutes for an answer to begin.",
  options: {
    method: { short: "X", takes: "METHOD", text: "Default: GET, or POST with --stdin" },
    header: { short: "H", takes: "NAME:VALUE", multiple: true, text: "A header to send" },
    stdin: { text: "Send stdin as the body, as JSON unless a header says otherwise" },
    timeout: { takes: "TIME", text: "How long to wait for the answer, as in 30s or 2m (default: 10m)" },
    ...PROFILE,
  },
  async run(options, entry, path) {
    const pairs = (options.header ?? []).map((text) => /^([\w-]+): *([ -~]*)$/.exec(text)?.slice(1));
    if (pairs.includes(undefined)) throw new CliError("usage", "A header must be NAME:VALUE, in ASCII.", "See --help.");
    const timeoutMs = options.timeout === undefined ? undefined : seconds(options.timeout, "--timeout") * 1000;
    if (timeoutMs === 0) throw new CliError("usage", "--timeout must be at least 1s.", "See --help.");
    const body = options.stdin ? (await readStdin()).toString() : undefined;
    const method = options.method?.toUpperCase() ?? (options.stdin ? "POST" : "GET");
    const reply = await connect(options).broker(entry, {
      method,
      path,
      body,
      headers: Object.fromEntries(pairs as string[][]),
      timeoutMs,
    });
    write(reply.body);
    if (reply.status >= 300)
      throw new CliError("failed", `The service answered ${reply.status}.`, "Its answer is on stdout.");
  },
});

export const leaseList = command({
  summary: "List the live leases",
  options: READING,
  run: async (options) =>
    showTable(
      options,
      await connect(options).listLeases(),
      {
        ID: ({ id }) => id,
        AGENT: (lease) => lease.agent_id,
        ENTRIES: (lease) => lease.entry_ids.join(", "),
        UNTIL: (lease) => timeOf(lease.expires_at),
      },
      "There is no live lease.",
    ),
});

export const leaseRevoke = command({
  summary: "End a lease early",
  args: "ID",
  options: PROFILE,
  run: (options, id) => park(connect(options), changes.revokeLease(wholeNumber(id, "ID"))),
});
