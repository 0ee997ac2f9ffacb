// Arguments as people write them: names for ids, and `2h` for seconds.
import type { Client } from "../client/client.ts";
import { joinScopes, SCOPE_PATTERN } from "../protocol/scopes.ts";
import { CliError } from "./framework/errors.ts";

const UNITS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };

export function seconds(text: string, option: string): number {
  if (!/^(\d{1,7}[smhd])+$/.test(text))
    throw new CliError("usage", `${option} must be a length of time.`, "Write it as 90s, 30m, 2h or 7d.");
  return [...text.matchAll(/(\d+)(\w)/g)].reduce(
    (sum, [, count, unit = ""]) => sum + Number(count) * (UNITS[unit] ?? 0),
    0,
  );
}

function theOne<Item extends { name: string | null }>(items: readonly Item[], name: string, what: string): Item {
  const [found, namesake] = items.filter((item) => item.name?.toLowerCase() === name.toLowerCase());
  if (!found) throw new CliError("not_found", `There is no ${what} of that name.`, "See `covault agent list`.");
  if (namesake)
    throw new CliError(
      "conflict",
      `More than one ${what} has that name.`,
      "Use its id or scope, from `covault agent list`.",
    );
  return found;
}

export async function agentId(client: Client, text: string): Promise<number> {
  return /^\d{1,15}$/.test(text) ? Number(text) : theOne(await client.listAgents(), text, "agent").id;
}

/** Scopes, or the names of agents and groups, with commas between. */
export async function scopeList(client: Client, text: string): Promise<string> {
  const words = text
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean);
  const known = words.every((word) => SCOPE_PATTERN.test(word)) ? [] : await client.listScopes();
  return joinScopes(
    words.map((word) => (SCOPE_PATTERN.test(word) ? word : theOne(known, word, "agent or group").scope)),
  );
}
