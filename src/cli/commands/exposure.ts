// What an agent has seen, in one vault or in all, and the command that removes a person from all of them.

import { changes } from "../../client/changes.ts";
import type { Client } from "../../client/client.ts";
import { byUrgency, isOnlyMoved, isToRotate, trippedCanaries, verdictOf } from "../../client/exposure.ts";
import { lists } from "../../client/lists.ts";
import type { Exposure } from "../../protocol/wire/audit.ts";
import { findLiveOrDeletedAgent, liveOrDeletedAgentId, type NamedAgent } from "../arguments.ts";
import { ALL_PROFILES, asAdminOfEachVault, type Gathered, showGathered } from "../connection/all-profiles.ts";
import { park } from "../connection/approval.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE, JSON_OUTPUT } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { note, showTable, type Table, timeOf } from "../framework/output.ts";

const EXPOSURE_TABLE: Table<Exposure> = {
  ID: (exposure) => exposure.entry_id,
  NAME: (exposure) => exposure.name ?? "-",
  LAST: (exposure) => timeOf(exposure.last_at),
  STATE: (exposure) => describeExposure(exposure) + describeCredentials(exposure),
};

export const agentExposure = command({
  summary: "List what an agent has seen or used, and what is still to rotate",
  args: "AGENT",
  more: "The agent may be one that has been deleted. With --all-profiles, AGENT is a name, since ids differ between vaults.",
  options: { ...ALL_PROFILES, ...JSON_AND_PROFILE },
  async run(options, agent) {
    if (options["all-profiles"]) {
      const gathered = await whereverNamed(options, agent, (client, { id }) => client.exposure(id).then(byUrgency));
      return showAcrossVaults(options, gathered, "It has seen no value.");
    }
    const client = connect(options);
    const id = await liveOrDeletedAgentId(client, agent);
    return showExposure(options, client, id);
  },
});

export const agentOffboard = command({
  summary: "Delete an agent from the vault of every saved profile, and print one list to rotate",
  args: "NAME",
  more: "Each vault needs a tap, in any order. It is safe to run again: a vault where the agent is already deleted only adds to the list.",
  options: JSON_OUTPUT,
  async run(options, name) {
    const gathered = await whereverNamed({}, name, async (client, agent, profile) => {
      if (agent.isDeleted) note(`${profile}: already deleted.`);
      else await deleteAgent(client, agent.id, profile);
      const exposures = await client.exposure(agent.id);
      return byUrgency(exposures.filter(isToRotate));
    });
    const status = showAcrossVaults(options, gathered, "Nothing is left to rotate.");
    if (status !== 0) note("The agent may still have access there.", "Put right what failed, and run this again.");
    return status;
  },
});

async function deleteAgent(client: Client, id: number, profile: string): Promise<void> {
  const me = await client.whoami();
  if (me.id === id) {
    const message = "That is this profile's own agent, whose token could not fetch the list afterwards.";
    throw new CliError("conflict", message, "Log in to this vault as another admin.");
  }
  await park(client, changes.deleteAgent(id), profile);
  note(`${profile}: deleted.`);
}

/** Does the work in each vault that knows the name. Nobody works for every customer, so only all lacking it is an error. */
async function whereverNamed(
  options: { profile?: string },
  name: string,
  work: (client: Client, agent: NamedAgent, profile: string) => Promise<Exposure[]>,
): Promise<Gathered<Exposure>> {
  let isKnownAnywhere = false;
  const gathered = await asAdminOfEachVault(options, async (client, profile) => {
    const agent = await findLiveOrDeletedAgent(client, name);
    if (!agent) {
      note(`${profile}: no agent has that name.`);
      return [];
    }
    isKnownAnywhere = true;
    if (agent.deletedNamesakes.length > 0) {
      const hint = `For what it saw, run \`covault agent exposure\` there with its id: ${agent.deletedNamesakes.join(", ")}.`;
      note(`${profile}: an agent that was deleted earlier had the same name, and is left out.`, hint);
    }
    return work(client, agent, profile);
  });

  if (!isKnownAnywhere && gathered.failures.length === 0) {
    const hint = "Give a name and not an id. See `covault agent list --profile NAME`.";
    throw new CliError("not_found", "No vault has an agent of that name.", hint);
  }
  return gathered;
}

function showAcrossVaults(options: { json?: boolean }, gathered: Gathered<Exposure>, whenEmpty: string): number {
  const status = showGathered(options, gathered, EXPOSURE_TABLE, whenEmpty);
  if (status === 0 && !options.json) noteWhatToRotate("In all", gathered.items);
  return status;
}

export async function showExposure(options: { json?: boolean }, client: Client, id: number): Promise<void> {
  const exposures = await client.exposure(id);
  const name = await nameOfAgent(client, id);
  showTable(options, options.json ? exposures : byUrgency(exposures), EXPOSURE_TABLE, `${name} has seen no value.`);
  if (options.json) return;
  noteWhatToRotate(name, exposures);
  const trip = (await trippedCanaries(client)).get(id);
  if (trip) note(`It was locked at ${timeOf(trip.at)} for asking for the canary ${trip.entry_name ?? trip.entry_id}.`);
}

function noteWhatToRotate(subject: string, exposures: readonly Exposure[]): void {
  if (exposures.length === 0) return;
  const hasUnconfirmed = exposures.some(({ unconfirmed_fields }) => unconfirmed_fields.length > 0);
  const hint =
    "A field that was only moved to hardware-only is not rotated. Change it, or mark it as rotated, in the console.";
  note(`${subject}: ${describeToRotate(exposures.filter(isToRotate).length)}.`, hasUnconfirmed ? hint : undefined);
}

export function describeToRotate(entries: number): string {
  return entries === 0 ? "nothing to rotate" : `${entries} to rotate`;
}

const VERDICTS = {
  used: "only used",
  no_secret: "saw no secret",
  done: "marked as done",
  erased: "erased, not known to be rotated",
  rotated: "rotated",
};

export function describeExposure(exposure: Exposure): string {
  const verdict = verdictOf(exposure);
  if (verdict !== "leaked" && verdict !== "rotate") return VERDICTS[verdict];
  if (verdict === "rotate") {
    const origin = isOnlyMoved(exposure) ? " (moved from its files by init)" : "";
    return `ROTATE ${exposure.rotate_fields.join(", ")}${origin}`;
  }
  const apartFromLeak = describeExposure({ ...exposure, leaked_fields: [], moved: undefined });
  return `${apartFromLeak} (LEAKED: ${exposure.leaked_fields.join(", ")})`;
}

function describeCredentials({ credentials_expire_at }: Exposure): string {
  return credentials_expire_at ? `; HOLDS AWS credentials until ${timeOf(credentials_expire_at)}` : "";
}

async function nameOfAgent(client: Client, id: number): Promise<string> {
  const deleted = await client.findDeletedAgent(id);
  if (deleted) return `${deleted.name} (deleted)`;
  const live = await client.listed(lists.agents(), id);
  return live?.name ?? `Agent ${id}`;
}
