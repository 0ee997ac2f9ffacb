import { changes } from "../../client/changes.ts";
import type { Client } from "../../client/client.ts";
import { type DeletedAgentReport, reportDeletedAgents } from "../../client/exposure.ts";
import type { Agent, AgentUpdate, AgentWithToken } from "../../protocol/wire/agents.ts";
import { agentId, scopeList, seconds, wholeNumber } from "../arguments.ts";
import { park } from "../connection/approval.ts";
import { connect, credentials } from "../connection/connect.ts";
import { replaceSavedToken } from "../connection/profiles.ts";
import { command, JSON_AND_PROFILE, PROFILE, type Values } from "../framework/command.ts";
import { note, show, showTable, type Table, timeOf } from "../framework/output.ts";
import { describeToRotate, showExposure } from "./exposure.ts";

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

const DELETED_AGENT_TABLE: Table<DeletedAgentReport> = {
  ID: (agent) => agent.id,
  NAME: (agent) => agent.name,
  DELETED: (agent) => timeOf(agent.deleted_at),
  STATE: (agent) => describeToRotate(agent.to_rotate),
};

export const AGENT_COMMANDS = {
  "agent list": command({
    summary: "List the agents",
    options: { deleted: { text: "List the deleted agents, with what is left to rotate" }, ...JSON_AND_PROFILE },
    async run(options) {
      const client = connect(options);
      if (options.deleted) {
        showTable(options, await reportDeletedAgents(client), DELETED_AGENT_TABLE, "No agent has been deleted.");
        return;
      }

      showTable(options, await client.listAgents(), AGENT_TABLE, "");
      if (options.json) return;
      for (const { id, name, to_rotate } of await reportDeletedAgents(client)) {
        if (to_rotate === 0) continue;
        note(`${name} (deleted): ${describeToRotate(to_rotate)}. See \`covault agent exposure ${id}\`.`);
      }
    },
  }),

  "agent create": command({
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
  }),

  "agent set": command({
    summary: "Change an agent's scopes or guards",
    args: "AGENT",
    options: { ...SETTINGS, ...PROFILE },
    async run(options, agent) {
      const client = connect(options);
      const id = await agentId(client, agent);
      const settings = await settingsOf(client, options);
      await updateUnlessChanged(client, id, settings);
    },
  }),

  "agent lock": command({
    summary: "Lock an agent",
    args: "AGENT",
    options: PROFILE,
    async run(options, agent) {
      const client = connect(options);
      const id = await agentId(client, agent);
      // No version is sent, because a lock must take hold whatever else has changed while it waited.
      await park(client, changes.updateAgent(id, { locked: true }));
    },
  }),

  "agent unlock": command({
    summary: "Unlock an agent",
    args: "AGENT",
    options: PROFILE,
    async run(options, agent) {
      const client = connect(options);
      const id = await agentId(client, agent);
      await updateUnlessChanged(client, id, { locked: false });
    },
  }),

  "agent rotate": command({
    summary: "Replace an agent's token, and print the new one once",
    args: "AGENT",
    more: "If the agent is your own, each saved profile that held the old token gets the new one.",
    options: JSON_AND_PROFILE,
    async run(options, agent) {
      const client = connect(options);
      const id = await agentId(client, agent);
      const me = await client.whoami();
      const oldToken = credentials(options).token;
      const rotated = await park(client, changes.rotateToken(id));
      try {
        if (id === me.id && typeof oldToken === "string") await saveOwnToken(oldToken, rotated.token);
      } finally {
        // This is the only copy if it could not be saved.
        showToken(options, rotated);
      }
    },
  }),

  "agent delete": command({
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
  }),
};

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

/** A parked change may wait for minutes. The version keeps it from undoing what someone else does meanwhile. */
async function updateUnlessChanged(client: Client, id: number, update: AgentUpdate): Promise<void> {
  const { version } = await client.getAgent(id);
  await park(client, changes.updateAgent(id, { ...update, version }));
}

async function saveOwnToken(oldToken: string, newToken: string): Promise<void> {
  for (const name of await replaceSavedToken(oldToken, newToken)) note(`The profile ${name} now has the new token.`);
  if (process.env.COVAULT_TOKEN?.trim()) note("COVAULT_TOKEN still holds the old token. Set it to the new one.");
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

function showToken(options: { json?: boolean }, agent: AgentWithToken): void {
  if (!options.json) note(`The token of ${agent.name} (id ${agent.id}) is shown once:`);
  show(options, agent, () => agent.token);
}
