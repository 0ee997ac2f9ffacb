// Turns arguments as people write them into what the API takes: `2h` into seconds, names into ids and scopes, and
// references into values. An error here never repeats the text, which may be a secret in the wrong place.
import { resolve } from "node:path";
import type { Client } from "../client/client.ts";
import { DEFAULT_DATA } from "../node/options.ts";
import { LIMITS } from "../protocol/limits.ts";
import { parseReference } from "../protocol/references.ts";
import { joinScopes, SCOPE_PATTERN } from "../protocol/scopes.ts";
import { CliError, misuse } from "./framework/errors.ts";
import { note } from "./framework/output.ts";

/** Few enough digits to be held exactly. */
const WHOLE_NUMBER = /^\d{1,15}$/;
/** One or more counts, each with a unit, as in `90s` or `1h30m`. */
const DURATION = /^(\d{1,7}[smhd])+$/;
const SECONDS_IN: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };

export function required(value: string | undefined, option: string): string {
  if (!value) throw misuse(`${option} is required.`);
  return value;
}

export function wholeNumber(text: string, what: string): number {
  if (!WHOLE_NUMBER.test(text)) throw misuse(`${what} must be a whole number.`);
  return Number(text);
}

export function seconds(text: string, option: string): number {
  if (!DURATION.test(text)) {
    throw new CliError("usage", `${option} must be a length of time.`, "Write it as 90s, 30m, 2h or 7d.");
  }
  let total = 0;
  for (const [, count, unit = ""] of text.matchAll(/(\d+)(\w)/g)) {
    total += Number(count) * (SECONDS_IN[unit] ?? 0);
  }
  return total;
}

/** Returns the absolute path of --data. */
export function dataFolder(options: { data?: string }): string {
  return resolve(options.data ?? DEFAULT_DATA);
}

/** `text` is an agent's id or its name. */
export async function agentId(client: Client, text: string): Promise<number> {
  if (WHOLE_NUMBER.test(text)) return Number(text);
  const agents = await client.listAgents();
  return findByName(agents, text, "agent").id;
}

/** Like `agentId`, for the reports that outlive an agent. */
export async function liveOrDeletedAgentId(client: Client, text: string): Promise<number> {
  if (WHOLE_NUMBER.test(text)) return Number(text);
  const agent = await findLiveOrDeletedAgent(client, text);
  if (!agent) throw noneOfThatName("agent");
  if (agent.deletedNamesakes.length > 0) {
    note(
      `This is the live agent ${agent.id}. A deleted agent had the same name.`,
      `For that one, use its id: ${agent.deletedNamesakes.join(", ")}.`,
    );
  }
  return agent.id;
}

export interface NamedAgent {
  id: number;
  isDeleted: boolean;
  /** The ids of deleted agents that had the name of this live one. */
  deletedNamesakes: number[];
}

/** A live agent comes ahead of a deleted one of the same name. Throws if the name is ambiguous. */
export async function findLiveOrDeletedAgent(client: Client, name: string): Promise<NamedAgent | undefined> {
  const [agents, deletedAgents] = await Promise.all([client.listAgents(), client.listDeletedAgents()]);
  const deletedIds = withName(deletedAgents, name).map(({ id }) => id);
  if (withName(agents, name).length > 0) {
    return { id: findByName(agents, name, "agent").id, isDeleted: false, deletedNamesakes: deletedIds };
  }

  if (deletedIds.length > 1) {
    const hint = `Use one of their ids: ${deletedIds.join(", ")}.`;
    throw new CliError("conflict", "More than one deleted agent has that name.", hint);
  }
  const [id] = deletedIds;
  return id === undefined ? undefined : { id, isDeleted: true, deletedNamesakes: [] };
}

/** `text` holds scopes, or the names of agents and groups, with commas between. */
export async function scopeList(client: Client, text: string): Promise<string> {
  const words = text
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean);
  const isScope = (word: string): boolean => SCOPE_PATTERN.test(word);
  const known = words.every(isScope) ? [] : await client.listScopes();
  const scopes = words.map((word) => (isScope(word) ? word : findByName(known, word, "agent or group").scope));
  return joinScopes(scopes);
}

/** Ignores case. */
function withName<Item extends { name: string | null }>(items: readonly Item[], name: string): Item[] {
  return items.filter((item) => item.name?.toLowerCase() === name.toLowerCase());
}

/** Throws unless exactly one item has the name. */
function findByName<Item extends { name: string | null }>(items: readonly Item[], name: string, what: string): Item {
  const [found, another] = withName(items, name);
  if (!found) throw noneOfThatName(what);
  if (another) {
    const hint = `Use its ${what === "agent" ? "id" : "scope"}, from \`covault agent list\`.`;
    throw new CliError("conflict", `More than one ${what} has that name.`, hint);
  }
  return found;
}

function noneOfThatName(what: string): CliError {
  return new CliError("not_found", `There is no ${what} of that name.`, "See `covault agent list`.");
}

/** Returns `text` if it is a reference. `where` says where it came from, for the error. */
export function checkReference(text: string, where: string): string {
  if (parseReference(text)) return text;
  throw new CliError("usage", `${where} is not cvt://ENTRY/FIELD.`, "In a name, write / as %2F and % as %25.");
}

/**
 * Returns the value of each reference, in as few requests as the vault allows. With no references `connect` is never
 * called, so no vault is needed.
 */
export async function resolveAll(connect: () => Client, references: readonly string[]): Promise<Map<string, string>> {
  const distinct = [...new Set(references)];
  const values = new Map<string, string>();
  for (let start = 0; start < distinct.length; start += LIMITS.resolveRefs) {
    const batch = distinct.slice(start, start + LIMITS.resolveRefs);
    const resolved = await connect().resolve(batch);
    for (const [reference, value] of Object.entries(resolved)) values.set(reference, value);
  }
  return values;
}
