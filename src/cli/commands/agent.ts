import { changes } from "../../client/changes.ts";
import type { Client } from "../../client/client.ts";
import type { Agent, AgentUpdate, AgentWithToken } from "../../protocol/wire/agents.ts";
import type { Exposure } from "../../protocol/wire/audit.ts";
import { agentId, scopeList, seconds } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { type Command, command, PROFILE, READING, type Values, wholeNumber } from "../framework/command.ts";
import { note, show, showTable, timeOf } from "../framework/output.ts";

const SETTINGS = {
  scopes: { takes: "LIST", text: "Scopes, or names of agents and groups, with commas between" },
  "expires-in": { takes: "TIME", text: "As in 12h or 30d; or never" },
  "allow-ip": { takes: "LIST", text: "Addresses and CIDR blocks, with commas between; or any" },
  "max-per-hour": { takes: "N", text: "Distinct entries an hour; or none" },
} as const;

async function settingsOf(client: Client, options: Values<typeof SETTINGS>): Promise<AgentUpdate> {
  const read = <Value>(text: string | undefined, off: string, parse: (given: string) => Value) =>
    text === undefined ? undefined : text === off ? null : parse(text);
  return {
    scopes: options.scopes === undefined ? undefined : await scopeList(client, options.scopes),
    expires_at: read(
      options["expires-in"],
      "never",
      (text) => Math.floor(Date.now() / 1000) + seconds(text, "--expires-in"),
    ),
    allowed_ips: read(options["allow-ip"], "any", (text) => text.split(/[\s,]+/)),
    max_entries_per_hour: read(options["max-per-hour"], "none", (text) => wholeNumber(text, "--max-per-hour")),
  };
}

function guardsOf({ locked, expires_at, allowed_ips, max_entries_per_hour }: Agent): string {
  const guards = [
    locked && "LOCKED",
    expires_at !== null && `until ${timeOf(expires_at)}`,
    ...allowed_ips,
    max_entries_per_hour && `${max_entries_per_hour}/hour`,
  ];
  return guards.filter(Boolean).join(", ");
}

function showToken(options: { json?: boolean }, agent: AgentWithToken): void {
  if (!options.json) note(`The token of ${agent.name} (id ${agent.id}) is shown once:`);
  show(options, agent, () => agent.token);
}

function verdict({ how, rotate_fields, deleted, name }: Exposure): string {
  if (how === "used") return "only used";
  if (rotate_fields.length > 0) return `ROTATE ${rotate_fields.join(", ")}`;
  return deleted && name === null ? "erased, not known to be rotated" : "rotated";
}

async function showExposure(options: { json?: boolean }, client: Client, id: number): Promise<void> {
  const table = {
    ID: (one: Exposure) => one.entry_id,
    NAME: (one: Exposure) => one.name ?? "-",
    LAST: (one: Exposure) => timeOf(one.last_at),
    STATE: verdict,
  };
  showTable(options, await client.exposure(id), table, `Agent ${id} has seen no value.`);
}

function locking(summary: string, locked: boolean): Command {
  return command({
    summary,
    args: "AGENT",
    options: PROFILE,
    async run(options, agent) {
      const client = connect(options);
      await park(client, changes.updateAgent(await agentId(client, agent), { locked }));
    },
  });
}

export const AGENT_COMMANDS: Record<string, Command> = {
  "agent list": command({
    summary: "List the agents",
    options: READING,
    run: async (options) =>
      showTable(
        options,
        await connect(options).listAgents(),
        {
          ID: (one) => one.id,
          NAME: (one) => one.name,
          KIND: (one) => one.kind,
          SCOPES: (one) => one.scopes,
          GUARDS: guardsOf,
        },
        "",
      ),
  }),
  "agent create": command({
    summary: "Create an agent, and print its token once",
    args: "NAME",
    options: {
      "all-access": { text: "Let it read every entry, as a technician does" },
      admin: { text: "Let it make changes, each with a tap" },
      "sandbox-writes": { text: "Give it the capability entries:write" },
      ...SETTINGS,
      ...READING,
    },
    async run(options, name) {
      const client = connect(options);
      const rights: AgentUpdate = {
        all_access: options["all-access"],
        admin: options.admin,
        capabilities: options["sandbox-writes"] ? ["entries:write"] : undefined,
      };
      showToken(
        options,
        await park(client, changes.createAgent({ ...(await settingsOf(client, options)), ...rights, name })),
      );
    },
  }),
  "agent set": command({
    summary: "Change an agent's scopes or guards",
    args: "AGENT",
    options: { ...SETTINGS, ...PROFILE },
    async run(options, agent) {
      const client = connect(options);
      await park(client, changes.updateAgent(await agentId(client, agent), await settingsOf(client, options)));
    },
  }),
  "agent lock": locking("Lock an agent", true),
  "agent unlock": locking("Unlock an agent", false),
  "agent rotate": command({
    summary: "Replace an agent's token, and print the new one once",
    args: "AGENT",
    options: READING,
    async run(options, agent) {
      const client = connect(options);
      showToken(options, await park(client, changes.rotateToken(await agentId(client, agent))));
    },
  }),
  "agent delete": command({
    summary: "Delete an agent, and list what to rotate",
    args: "AGENT",
    options: READING,
    async run(options, agent) {
      const client = connect(options);
      const id = await agentId(client, agent);
      await park(client, changes.deleteAgent(id));
      note(`Deleted. \`covault agent exposure ${id}\` shows this list again.`);
      await showExposure(options, client, id);
    },
  }),
  "agent exposure": command({
    summary: "List what an agent has seen or used, and what is still to rotate",
    args: "AGENT",
    options: READING,
    async run(options, agent) {
      const client = connect(options);
      await showExposure(options, client, await agentId(client, agent));
    },
  }),
};
