// Gets a project's secrets into the vault: reuses what is there, pairs for the rest, and reads it all back.
import { hostname } from "node:os";
import type { Client } from "../../client/client.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { referenceTo } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import type { PairedEntry } from "../../protocol/wire/pairings.ts";
import { resolveAll } from "../arguments.ts";
import { clientFor } from "../connection/connect.ts";
import { type Profile, updateProfiles } from "../connection/profiles.ts";
import { CliError } from "../framework/errors.ts";
import { awaitPairing } from "./pairing.ts";
import type { Place, PlaceOf, Secret } from "./plan.ts";
import type { Project } from "./project.ts";
import { addTiedProfile, type Tie } from "./tie.ts";

const NOT_REWRITTEN = "No file was changed. Run `covault init` again.";

export interface Stored {
  profileName: string;
  placeOf: PlaceOf;
}

/** Returns only once the token is saved, and the vault has been seen to hold every secret. */
export async function storeSecrets(project: Project, { url, agent }: Tie, secrets: readonly Secret[]): Promise<Stored> {
  const places = agent ? await findStored(agent.profile, secrets) : new Map<Secret, Place>();
  const groups = groupIntoEntries(secrets.filter((secret) => !places.has(secret)));
  let profileName = agent?.profileName ?? "";
  let token = agent?.profile.token;

  if (!agent || groups.length > 0) {
    // The vault sends the token only once, so find out first whether the file can be written.
    await updateProfiles(() => undefined);
    const entries = groups.map(entryOf);
    const agent_name = `${project.name} on ${hostname()}`.slice(0, LIMITS.agentNameChars);
    const stranger = clientFor(url);
    const pairing = await (agent
      ? clientFor(url, token).pairEntries(entries)
      : stranger.beginPairing({ agent_name, entries }));

    await awaitPairing(stranger, pairing, async (approved) => {
      for (const [i, place] of approved.entries.entries()) {
        for (const secret of groups[i] ?? []) places.set(secret, place);
      }
      if (agent) return;
      token = approved.token;
      await updateProfiles((profiles) => {
        profileName = addTiedProfile(profiles, project, { url, token: token ?? "" });
      });
    });
  }

  function placeOf(secret: Secret): Place {
    const place = places.get(secret);
    if (!place) throw new CliError("failed", `The vault did not store ${secret.label}.`, NOT_REWRITTEN);
    return place;
  }
  await readBack(clientFor(url, token), secrets, placeOf);
  return { profileName, placeOf };
}

/**
 * Finds the readable values that an earlier run stored. A use-only value is stored again: to know it, this machine would
 * have to keep a digest, against which guesses could be tested.
 */
async function findStored({ url, token }: Profile, secrets: readonly Secret[]): Promise<Map<Secret, Place>> {
  const places = new Map<Secret, Place>();
  if (secrets.length === 0) return places;
  const client = clientFor(url, token);
  const entries = await client.listEntries();

  for (const secret of secrets.filter(({ useOnly }) => !useOnly)) {
    const isNamedForIt = ({ name }: EntryMeta): boolean => new RegExp(`^${secret.entry}(-\\d+)?$`).test(name);
    for (const entry of entries.filter((entry) => isNamedForIt(entry) && hasFieldFor(entry, secret))) {
      const stored = await client.read(referenceTo(entry, secret.field));
      if (stored === secret.value) places.set(secret, entry);
    }
  }
  return places;
}

function hasFieldFor(entry: EntryMeta, { field, useOnly, broker }: Secret): boolean {
  const kind = entry.field_kinds[entry.field_names.indexOf(field)];
  const hasItsBroker = !broker || (entry.broker?.base_url === broker.base_url && entry.broker.field === field);
  return kind === (useOnly ? "use_only" : "plain") && hasItsBroker;
}

/** Two files may ask for one entry and field. They share it if their values agree, and otherwise get an entry each. */
function groupIntoEntries(secrets: readonly Secret[]): Secret[][] {
  const groups: Secret[][] = [];
  for (const secret of secrets) {
    const getsAlong = (other: Secret): boolean =>
      other.entry === secret.entry && (other.field !== secret.field || other.value === secret.value);
    const group = groups.find((members) => members.length < LIMITS.fieldsPerEntry && members.every(getsAlong));
    if (group) group.push(secret);
    else groups.push([secret]);
  }
  return groups;
}

function entryOf(group: readonly Secret[]): PairedEntry {
  const fields = group.map(({ field, value, useOnly }) => [field, useOnly ? { use_only: true, value } : value]);
  const broker = group.find((secret) => secret.broker)?.broker;
  return { name: group[0]?.entry ?? "", fields: Object.fromEntries(fields), broker };
}

/** Readable values are fetched by the very references that the files will hold. */
async function readBack(client: Client, secrets: readonly Secret[], placeOf: PlaceOf): Promise<void> {
  const referenceOf = (secret: Secret): string => referenceTo(placeOf(secret), secret.field);
  const values = await resolveAll(() => client, secrets.filter(({ useOnly }) => !useOnly).map(referenceOf));

  for (const secret of secrets) {
    const isThere = secret.useOnly
      ? hasFieldFor(await client.describeEntry(placeOf(secret).id), secret)
      : values.get(referenceOf(secret)) === secret.value;
    if (!isThere)
      throw new CliError("conflict", `The vault does not hold ${secret.label} as it was sent.`, NOT_REWRITTEN);
  }
}
