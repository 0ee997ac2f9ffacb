import type { VaultRequest } from "../../protocol/wire/requests.ts";
import { required, seconds } from "../arguments.ts";
import { awaitApproval } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE } from "../framework/command.ts";
import { note, print, show, timeOf } from "../framework/output.ts";

export const request = command({
  summary: "Ask the owner for access to entries, and print the link that approves it",
  args: "ENTRY...",
  more: "An entry need not exist yet: the owner can type it in.",
  options: {
    reason: { takes: "TEXT", text: "Why you need them (required)" },
    for: { takes: "TIME", text: "For how long, as in 30m or 2h (default: 1h)" },
    wait: { text: "Wait for the answer; exit 4 unless it is yes" },
    ...JSON_AND_PROFILE,
  },
  async run(options, ...entries) {
    const client = connect(options);
    const created = await client.requestAccess({
      entries,
      reason: required(options.reason, "--reason"),
      ttl_seconds: seconds(options.for ?? "1h", "--for"),
    });
    if (!options.wait) return show(options, created, () => created.approve_url);

    // With --json, stdout must hold nothing but the final answer.
    if (options.json) note(created.approve_url);
    else print(created.approve_url);

    const approved = await awaitApproval(client, created);
    show(options, approved, () => describeApproval(approved));
  },
});

function describeApproval({ lease }: VaultRequest): string {
  return `Approved until ${timeOf(lease?.expires_at ?? 0)}, for entry ${lease?.entry_ids.join(", ")}.`;
}
