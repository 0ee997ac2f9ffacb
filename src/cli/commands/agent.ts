import { changes } from "../../client/changes.ts";
import type { Client } from "../../client/client.ts";
import type { Agent, AgentUpdate, AgentWithToken } from "../../protocol/wire/agents.ts";
import type { Exposure } from "../../protocol/wire/audit.ts";
import { agentId, scopeList, seconds, wholeNumber } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE, PROFILE, type Values } from "../framework/command.ts";
import { note, show, showTable, type Table, timeOf } from "../framework/output.ts";

const SETTINGS = {
  scopes: { takes: "LIST", text: "Scopes, or names of agents and groups, with commas between" },
  "expires-in": { takes: "TIME", text: "When its token expires, as in 12h or 30d; or never" },
  "allow-ip": { takes: "LIST", text: "Where it may call from: addresses and CIDR blocks, with commas between; or any" },
  "max-per-hour": { takes: "N", text: "How many distinct entries it may read in an hour; or none, for no cap" },
} as const;

const AGENT_TABLE: Table<Agent> = {
  ID: (agent) => agent.id,
  NAME: (agent) => agent.name,
  KIND: (agent) => agent.kind,
  SCOPES: (agent) => agent.scopes,
  GUARDS: describeGuards,
};

const EXPOSURE_TABLE: Table<Exposure> = {
  ID: (exposure) => exposure.entry_id,
  NAME: (exposure) => exposure.name ?? "-",
  LAST: (exposure) => timeOf(exposure.last_at),
  STATE: describeExposure,
};

export const agentList = command({
  summary: "List the agents",
  options: JSON_AND_PROFILE,
  async run(options) {
    const agents = await connect(options).listAgents();
    showTable(options, agents, AGENT_TABLE, "");
  },
});

export const agentCreate = command({
  summary: "Create an agent, and print its token once",
  args: "NAME",
  options: {
    "all-access": { text: "Let it read every entry, as a technician does" },
    admin: { text: "Let it make changes, each with a tap" },
    "sandbox-writes": { text: "Give it the capability entries:write" },
    ...SETTINGS,
    ...JSON_AND_PROFILE,
  },
  async run(options, name) {
    const client = connect(options);
    const settings = await settingsOf(client, options);
    const rights: AgentUpdate = {
      all_access: options["all-access"],
      admin: options.admin,
      capabilities: options["sandbox-writes"] ? ["entries:write"] : undefined,
    };
    const created = await park(client, changes.createAgent({ ...settings, ...rights, name }));
    showToken(options, created);
  },
});

export const agentSet = command({
  summary: "Change an agent's scopes or guards",
  args: "AGENT",
  options: { ...SETTINGS, ...PROFILE },
  async run(options, agent) {
    const client = connect(options);
    const id = await agentId(client, agent);
    const settings = await settingsOf(client, options);
    await park(client, changes.updateAgent(id, settings));
  },
});

export const agentLock = command({
  summary: "Lock an agent",
  args: "AGENT",
  options: PROFILE,
  run: (options, agent) => setLocked(connect(options), agent, true),
});

export const agentUnlock = command({
  summary: "Unlock an agent",
  args: "AGENT",
  options: PROFILE,
  run: (options, agent) => setLocked(connect(options), agent, false),
});

export const agentRotate = command({
  summary: "Replace an agent's token, and print the new one once",
  args: "AGENT",
  options: JSON_AND_PROFILE,
  async run(options, agent) {
    const client = connect(options);
    const id = await agentId(client, agent);
    const rotated = await park(client, changes.rotateToken(id));
    showToken(options, rotated);
  },
});

export const agentDelete = command({
  summary: "Delete an agent, and list what to rotate",
  args: "AGENT",
  options: JSON_AND_PROFILE,
  async run(options, agent) {
    const client = connect(options);
    const id = await agentId(client, agent);
    await park(client, changes.deleteAgent(id));
    note(`Deleted. \`covault agent exposure ${id}\` shows this list again.`);
    await showExposure(options, client, id);
  },
});

export const agentExposure = command({
  summary: "List what an agent has seen or used, and what is still to rotate",
  args: "AGENT",
  options: JSON_AND_PROFILE,
  async run(options, agent) {
    const client = connect(options);
    const id = await agentId(client, agent);
    await showExposure(options, client, id);
  },
});

async function settingsOf(client: Client, options: Values<typeof SETTINGS>): Promise<AgentUpdate> {
  const parseExpiry = (text: string): number => Math.floor(Date.now() / 1000) + seconds(text, "--expires-in");
  return {
    scopes: options.scopes === undefined ? undefined : await scopeList(client, options.scopes),
    expires_at: parseGuard(options["expires-in"], "never", parseExpiry),
    allowed_ips: parseGuard(options["allow-ip"], "any", (text) => text.split(/[\s,]+/)),
    max_entries_per_hour: parseGuard(options["max-per-hour"], "none", (text) => wholeNumber(text, "--max-per-hour")),
  };
}

/** To the API, undefined leaves a guard as it is, and null removes it. `offWord` is how a person asks for that. */
function parseGuard<Value>(
  text: string | undefined,
  offWord: string,
  parse: (text: string) => Value,
): Value | null | undefined {
  if (text === undefined) return undefined;
  if (text === offWord) return null;
  return parse(text);
}

async function setLocked(client: Client, agent: string, locked: boolean): Promise<void> {
  const id = await agentId(client, agent);
  await park(client, changes.updateAgent(id, { locked }));
}

function describeGuards({ locked, expires_at, allowed_ips, max_entries_per_hour }: Agent): string {
  const guards = [
    locked && "LOCKED",
    expires_at !== null && `until ${timeOf(expires_at)}`,
    ...allowed_ips,
    max_entries_per_hour && `${max_entries_per_hour}/hour`,
  ];
  return guards.filter(Boolean).join(", ");
}

function describeExposure({ how, rotate_fields, deleted, name }: Exposure): string {
  if (how === "used") return "only used";
  if (rotate_fields.length > 0) return `ROTATE ${rotate_fields.join(", ")}`;
  if (deleted && name === null) return "erased, not known to be rotated";
  return "rotated";
}

function showToken(options: { json?: boolean }, agent: AgentWithToken): void {
  if (!options.json) note(`The token of ${agent.name} (id ${agent.id}) is shown once:`);
  show(options, agent, () => agent.token);
}

async function showExposure(options: { json?: boolean }, client: Client, id: number): Promise<void> {
  const exposures = await client.exposure(id);
  showTable(options, exposures, EXPOSURE_TABLE, `Agent ${id} has seen no value.`);
}
