import { changes } from "../../client/changes.ts";
import type { PendingInvite } from "../../protocol/wire/keys.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE, PROFILE } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { showTable, type Table, timeOf } from "../framework/output.ts";

export const INVITE_COMMANDS = {
  "invite list": command({
    summary: "List the invites that can still enrol a hardware key",
    options: JSON_AND_PROFILE,
    async run(options) {
      const client = connect(options);
      const [invites, agents] = await Promise.all([client.listInvites(), client.listAgents()]);
      const nameOf = (id: number): string => agents.find((agent) => agent.id === id)?.name ?? `agent ${id}`;
      const table: Table<PendingInvite> = {
        ID: (invite) => invite.id,
        FOR: (invite) => nameOf(invite.agent_id),
        BY: (invite) => nameOf(invite.invited_by),
        UNTIL: (invite) => timeOf(invite.expires_at),
      };
      showTable(options, invites, table, "There is no open invite.");
    },
  }),

  "invite revoke": command({
    summary: "Revoke an invite",
    args: "ID",
    options: PROFILE,
    async run(options, id) {
      const client = connect(options);
      // The vault also answers "done" for an id that it does not know, so a mistyped one would look revoked.
      const invites = await client.listInvites();
      if (!invites.some((invite) => invite.id === id)) {
        throw new CliError("not_found", "There is no open invite with that id.", "See `covault invite list`.");
      }
      await park(client, changes.revokeInvite(id));
    },
  }),
};
