import { changes } from "../../client/changes.ts";
import type { Lease } from "../../protocol/wire/requests.ts";
import { wholeNumber } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE, PROFILE } from "../framework/command.ts";
import { showTable, type Table, timeOf } from "../framework/output.ts";

const LEASE_TABLE: Table<Lease> = {
  ID: (lease) => lease.id,
  AGENT: (lease) => lease.agent_id,
  ENTRIES: (lease) => lease.entry_ids.join(", "),
  UNTIL: (lease) => timeOf(lease.expires_at),
};

export const LEASE_COMMANDS = {
  "lease list": command({
    summary: "List the live leases",
    options: JSON_AND_PROFILE,
    async run(options) {
      const leases = await connect(options).listLeases();
      showTable(options, leases, LEASE_TABLE, "There is no live lease.");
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
