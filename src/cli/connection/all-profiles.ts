// Does one piece of work in many vaults at once, for someone who looks after several. A vault that fails is named, and
// the others go on.
import type { Client } from "../../client/client.ts";
import { CliError, EXIT, explain } from "../framework/errors.ts";
import { note, showTable, type Table } from "../framework/output.ts";
import { clientFor } from "./connect.ts";
import { type Profile, readProfiles } from "./profiles.ts";

export const ALL_PROFILES = { "all-profiles": { text: "Ask the vault of every saved profile" } } as const;

type NamedProfile = Profile & { name: string };

/** The work for one vault. `profile` is the name under which its token is saved. */
type Work<Item> = (client: Client, profile: string) => Promise<Item[]>;

export interface Gathered<Item> {
  /** In the order of the profiles' names. */
  items: (Item & { profile: string })[];
  failures: { profile: string; error: CliError }[];
}

/** Does the work once with each saved token. */
export async function withEachProfile<Item>(options: { profile?: string }, work: Work<Item>): Promise<Gathered<Item>> {
  const attempts = allProfiles(options).map((profile) => attempt(profile, work));
  return merge(await Promise.all(attempts));
}

/** Does the work once in each vault, with an admin's token. Several profiles may be for one vault. */
export async function asAdminOfEachVault<Item>(
  options: { profile?: string },
  work: Work<Item>,
): Promise<Gathered<Item>> {
  const profiles = allProfiles(options);
  const urls = new Set(profiles.map(({ url }) => url));
  const attempts = [...urls].map(async (url) => {
    const candidates = profiles.filter((profile) => profile.url === url);
    return attempt(await preferAdmin(candidates), work);
  });
  return merge(await Promise.all(attempts));
}

/** Prints the items as one table, and returns the exit status. It is 0 only if no vault failed. */
export function showGathered<Item>(
  options: { json?: boolean },
  { items, failures }: Gathered<Item>,
  table: Table<Item>,
  whenEmpty: string,
): number {
  const [firstFailure] = failures;
  const withProfile: Table<(typeof items)[number]> = { PROFILE: (item) => item.profile, ...table };
  // An empty list says nothing of the vaults that failed, so it must not read as good news.
  showTable(options, items, withProfile, firstFailure ? "There is nothing to list so far." : whenEmpty);
  if (!firstFailure) return 0;

  note(`This list is incomplete. It leaves out: ${failures.map(({ profile }) => profile).join(", ")}.`);
  return EXIT[firstFailure.error.kind];
}

function allProfiles(options: { profile?: string }): NamedProfile[] {
  if (options.profile !== undefined) {
    throw new CliError("usage", "Both --profile and --all-profiles are given.", "Drop one.");
  }
  if (process.env.COVAULT_TOKEN?.trim()) {
    throw new CliError("usage", "COVAULT_TOKEN is set, but this uses only the saved profiles.", "Unset it.");
  }
  const profiles = [...readProfiles().saved].map(([name, profile]) => ({ ...profile, name }));
  if (profiles.length === 0) {
    const hint = "Run `covault login --url URL --profile NAME` for each vault.";
    throw new CliError("unauthorized", "No profile is saved.", hint);
  }
  return profiles.sort((a, b) => a.name.localeCompare(b.name));
}

/** If none is known to be an admin's, this returns the first, and the work then fails with the vault's own reason. */
async function preferAdmin(candidates: NamedProfile[]): Promise<NamedProfile> {
  const areAdmins = candidates.length > 1 ? await Promise.all(candidates.map(isAdmin)) : [];
  return (candidates.find((_, i) => areAdmins[i]) ?? candidates[0]) as NamedProfile;
}

async function isAdmin({ url, token }: Profile): Promise<boolean> {
  try {
    const me = await clientFor(url, token).whoami();
    return me.admin;
  } catch {
    return false;
  }
}

/** A failure is told at once, because another vault may keep the command waiting for a tap. */
async function attempt<Item>({ name, url, token }: NamedProfile, work: Work<Item>): Promise<Gathered<Item>> {
  try {
    const items = await work(clientFor(url, token), name);
    return { items: items.map((item) => ({ ...item, profile: name })), failures: [] };
  } catch (thrown) {
    const error = explain(thrown, "");
    note(`${name}: ${error.message}`, error.hint);
    return { items: [], failures: [{ profile: name, error }] };
  }
}

function merge<Item>(parts: Gathered<Item>[]): Gathered<Item> {
  return { items: parts.flatMap(({ items }) => items), failures: parts.flatMap(({ failures }) => failures) };
}
