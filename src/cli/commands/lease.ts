import { changes } from "../../client/changes.ts";
import type { Lease } from "../../protocol/wire/requests.ts";
import { wholeNumber } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE, PROFILE } from "../framework/command.ts";
import { showTable, type Table, timeOf } from "../framework/output.ts";

/** An admin sees every lease, but the names of only those entries that it reaches. */
function nameOf(noun: string, id: number, known: readonly { id: number; name: string }[]): string {
  return known.find((one) => one.id === id)?.name ?? `${noun} ${id}`;
}

export const LEASE_COMMANDS = {
  "lease list": command({
    summary: "List the live leases",
    options: JSON_AND_PROFILE,
    async run(options) {
      const client = connect(options);
      const leases = await client.listLeases();
      const needsNames = leases.length > 0 && !options.json;
      const [agents, entries] = needsNames ? await Promise.all([client.listAgents(), client.listEntries()]) : [[], []];
      const table: Table<Lease> = {
        ID: (lease) => lease.id,
        AGENT: (lease) => lease.agent_id,
        ENTRIES: (lease) => lease.entry_ids.join(", "),
        UNTIL: (lease) => timeOf(lease.expires_at),
        "AGENT NAME": (lease) => nameOf("agent", lease.agent_id, agents),
        "ENTRY NAMES": (lease) => lease.entry_ids.map((id) => nameOf("entry", id, entries)).join(", "),
      };
      showTable(options, leases, table, "There is no live lease.");
    },
  }),

  "lease revoke": command({
    summary: "End a lease early",
    args: "ID",
    options: PROFILE,
    async run(options, id) {
      const client = connect(options);
      await park(client, changes.revokeLease(wholeNumber(id, "ID")));
    },
  }),
};
