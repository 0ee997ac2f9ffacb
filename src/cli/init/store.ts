// Gets a project's secrets into the vault: reuses what is there, pairs for the rest, and checks what was stored.
import { hostname } from "node:os";
import type { Client } from "../../client/client.ts";
import { ApiError } from "../../client/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { receiptOf } from "../../protocol/receipts.ts";
import { referenceTo } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import type { BegunPairing } from "../../protocol/wire/pairings.ts";
import { resolveAll } from "../arguments.ts";
import { clientFor } from "../connection/connect.ts";
import { updateProfiles } from "../connection/profiles.ts";
import { CliError } from "../framework/errors.ts";
import { note, print } from "../framework/output.ts";
import { entryAmong } from "../project/entries.ts";
import { MANIFEST_NAME } from "../project/root.ts";
import { entryOf, fieldsOf, type Group, groupIntoEntries, splitIntoPairings } from "./batches.ts";
import { isNamedFor } from "./env-secret.ts";
import { HOW_TO_MOVE_A_LOGIN } from "./logins.ts";
import { type Approved, awaitPairing } from "./pairing.ts";
import type { Place, Secret } from "./plan.ts";
import type { Project } from "./project.ts";
import { addTiedProfile, type Tie } from "./tie.ts";

const NOT_REWRITTEN = "No secret has left its file. Run the command again.";

export interface Storing {
  secrets: readonly Secret[];
  /** The entries that the agent reaches so far. */
  reached: readonly EntryMeta[];
  /** Entries that exist, which the owner is asked to share. */
  wants: readonly (string | number)[];
  /** Whether some other variable or file has this reference, so that its value must stay. */
  isInUse(reference: string, secret: Secret): boolean;
  /** Called after each tap, with signals held back, so that no entry is made and then forgotten. */
  remember(places: ReadonlyMap<Secret, Place>): Promise<void>;
}

export interface Stored {
  profileName: string;
  client: Client;
  /** It lacks a secret that would replace a value which this agent may not replace. */
  places: Map<Secret, Place>;
}

/** Returns only once the token is saved, and the vault has been seen to hold every secret that has a place. */
export async function storeSecrets(project: Project, { url, agent }: Tie, storing: Storing): Promise<Stored> {
  const { secrets, reached } = storing;
  const stranger = clientFor(url);
  const stored: Stored = {
    profileName: agent?.profileName ?? "",
    client: clientFor(url, agent?.profile.token),
    places: new Map(),
  };
  await findStored(stored, secrets, reached);

  // A new agent replaces nothing: a teammate's own env file may well be out of date.
  const isToSend = (secret: Secret): boolean =>
    secret.replaces === undefined || (agent !== undefined && !isForAnotherLogin(secret, reached));
  const toSend = secrets.filter((secret) => !stored.places.has(secret) && isToSend(secret));
  const queue = splitIntoPairings(groupIntoEntries(toSend, (secret) => agent && entryToJoin(secret, storing)));
  warnIfNotWithheld(queue.flat(), reached);
  const wants = [...storing.wants];
  let isPaired = agent !== undefined;

  for (let number = 1; !isPaired || queue.length > 0 || wants.length > 0; number++) {
    // The vault sends the token only once, so find out first whether the file can be written.
    if (!isPaired) await updateProfiles(() => undefined);
    const wanted = wants.splice(0, LIMITS.entriesPerPairing);
    const begun = await begin(project, stored.client, isPaired, queue.shift() ?? [], wanted, reached);
    if (!begun) continue;
    if (number > 1 || queue.length > 0) print(`\nThis is pairing ${number} of ${number + queue.length}.`);

    const approved = await awaitPairing(stranger, begun.pairing, async (result) => {
      if (!isPaired) await saveToken(project, url, result, stored);
      for (const { group, place } of outcomesOf(begun.groups, result)) {
        for (const secret of group.secrets) stored.places.set(secret, place);
      }
      await storing.remember(stored.places);
    });
    isPaired = true;
    await check(stored.client, begun, approved);
  }

  const left = secrets.filter((secret) => !stored.places.has(secret));
  if (left.length > 0) await findStored(stored, left, await stored.client.listEntries());
  await storing.remember(stored.places);
  return stored;
}

/**
 * A pairing changes no broker, so a URL can bring only a new password. The user is told of one that brings more. Only the
 * vault can tell for a withheld entry.
 */
export function isForAnotherLogin({ label, joins = "", broker }: Secret, reached: readonly EntryMeta[]): boolean {
  const entry = entryAmong(reached, joins);
  if (!entry || !broker || entry.broker?.base_url === broker.base_url) return false;
  note(`${label} differs from the URL of ${entry.name} in more than its password.`, HOW_TO_MOVE_A_LOGIN);
  return true;
}

/** The entry comes from covault.toml, which the agent itself may have pointed at one that it reads. */
function warnIfNotWithheld(groups: readonly Group[], reached: readonly EntryMeta[]): void {
  for (const { secrets, existing } of groups) {
    const entry = existing === undefined ? undefined : entryAmong(reached, existing);
    if (!entry) continue;
    for (const { label, file, useOnly, isSpare } of secrets.filter(({ withhold }) => withhold)) {
      // Nothing gives the agent the use of a remark.
      if (useOnly && isSpare) continue;
      const hint = `If it should not, press Ctrl-C, and check what ${MANIFEST_NAME} has for ${file}.`;
      note(`${label} of ${file} is to go in ${entry.name}, which the agent can ${useOnly ? "use" : "read"}.`, hint);
    }
  }
}

async function saveToken(project: Project, url: string, { token = "" }: Approved, stored: Stored): Promise<void> {
  await updateProfiles((profiles) => {
    stored.profileName = addTiedProfile(profiles, project, { url, token });
  });
  stored.client = clientFor(url, token);
}

/**
 * Finds the readable values that the vault already has. Any other is stored again: to know it, this machine would have to
 * keep a digest, against which guesses could be tested.
 */
async function findStored({ client, places }: Stored, secrets: readonly Secret[], reached: readonly EntryMeta[]) {
  const candidates = secrets.flatMap((secret) => {
    const isItsOwn = (entry: EntryMeta): boolean =>
      secret.joins === undefined ? isNamedFor(entry.name, secret.entry) : entry === entryAmong(reached, secret.joins);
    const entries = reached.filter((entry) => !secret.useOnly && isItsOwn(entry) && hasFieldFor(entry, secret));
    return entries.map((entry) => ({ secret, entry, reference: referenceTo(entry, secret.field) }));
  });
  const values = await resolveAll(
    () => client,
    candidates.map(({ reference }) => reference),
  );
  for (const { secret, entry, reference } of candidates) {
    if (values.get(reference) === secret.value) places.set(secret, entry);
  }
}

function hasFieldFor(entry: EntryMeta, secret: Secret): boolean {
  const kind = entry.field_kinds[entry.field_names.indexOf(secret.field)];
  return kind === (secret.useOnly ? "use_only" : "plain") && hasBrokerFor(entry, secret);
}

function hasBrokerFor(entry: EntryMeta, { broker, field }: Secret): boolean {
  return !broker || (entry.broker?.base_url === broker.base_url && entry.broker.field === field);
}

/** Returns the entry that exists and is to take the secret, if there is one. */
function entryToJoin(secret: Secret, { reached, isInUse }: Storing): Group["existing"] {
  const entry = entryAmong(reached, secret.joins ?? secret.entry);
  if (secret.replaces !== undefined) {
    // A reference to a broker says /key, whatever its field is called.
    if (secret.useOnly && entry?.broker) secret.field = entry.broker.field;
    return isInUse(secret.replaces, secret) && !secret.useOnly ? undefined : (entry?.id ?? secret.joins);
  }
  // An entry that is out of reach may have been withheld from this agent, and the vault will say.
  if (!entry) return secret.isSpare ? undefined : secret.joins;
  // A secret for production must not slip into an entry that is shared, unless its file is there already.
  if ((secret.withhold && secret.joins === undefined) || !hasBrokerFor(entry, secret)) return undefined;
  if (!entry.field_names.includes(secret.field))
    return entry.field_names.length < LIMITS.fieldsPerEntry ? entry.id : undefined;
  const mayReplace =
    !secret.isSpare && hasFieldFor(entry, secret) && !isInUse(referenceTo(entry, secret.field), secret);
  return mayReplace ? entry.id : undefined;
}

interface Begun {
  pairing: BegunPairing;
  groups: Group[];
}

/** Returns undefined if nothing is left to ask for. */
async function begin(
  project: Project,
  client: Client,
  isPaired: boolean,
  groups: Group[],
  wanted: (string | number)[],
  reached: readonly EntryMeta[],
): Promise<Begun | undefined> {
  const entries = groups.filter(({ existing }) => existing === undefined).map(entryOf);
  const wants = wanted.length > 0 ? wanted : undefined;
  if (!isPaired) {
    const agent_name = `${project.name} on ${hostname()}`.slice(0, LIMITS.agentNameChars);
    return { groups, pairing: await client.beginPairing({ agent_name, entries, wants }) };
  }
  if (groups.length === 0 && !wants) return undefined;

  const updates = groups.flatMap((group) => {
    const base_url = group.secrets.find(({ loginUrl }) => loginUrl)?.broker?.base_url;
    return group.existing === undefined ? [] : { entry: group.existing, fields: fieldsOf(group), base_url };
  });
  try {
    return {
      groups,
      pairing: await client.pairEntries(entries, { wants, updates: updates.length > 0 ? updates : undefined }),
    };
  } catch (error) {
    if (error instanceof ApiError && error.code === "conflict" && updates.some(({ base_url }) => base_url))
      throw new CliError("conflict", error.message, HOW_TO_MOVE_A_LOGIN);
    const isRefused = error instanceof ApiError && error.reason === "out_of_scope" && updates.length > 0;
    if (!isRefused) throw error;
    // The vault does not say which entry it refused. Those that are out of reach go first, and then all.
    const isDoubtful = ({ existing }: Group): boolean => existing !== undefined && !entryAmong(reached, existing);
    const isGivenUp = groups.some(isDoubtful) ? isDoubtful : ({ existing }: Group) => existing !== undefined;
    const rest = groups.flatMap((group) => (isGivenUp(group) ? asNewEntry(group) : group));
    return begin(project, client, isPaired, rest, wanted, reached);
  }
}

/** A value that was to replace another is left out, since a second copy would leave the old one live. */
function asNewEntry({ secrets }: Group): Group[] {
  const added = secrets.filter(({ replaces }) => replaces === undefined);
  return added.length > 0 ? [{ secrets: added }] : [];
}

function outcomesOf(groups: readonly Group[], { entries, updated = [] }: Approved) {
  const [made, changed] = [[...entries], [...updated]];
  return groups.map((group) => {
    const place: (Place & { receipt?: string }) | undefined = (group.existing === undefined ? made : changed).shift();
    if (!place) throw new CliError("failed", `The vault did not store ${group.secrets[0]?.label}.`, NOT_REWRITTEN);
    return { group, place };
  });
}

/** The vault gives a receipt for what the agent may not read. The rest is fetched by its very references. */
async function check(client: Client, { pairing, groups }: Begun, approved: Approved): Promise<void> {
  const readable: { secret: Secret; reference: string }[] = [];
  for (const { group, place } of outcomesOf(groups, approved)) {
    if (place.withheld || group.existing !== undefined) {
      if (place.receipt !== (await receiptOf(pairing.key, fieldsOf(group))))
        throw notAsSent(`the fields of ${place.name}`);
      continue;
    }
    for (const secret of group.secrets) {
      if (!secret.useOnly) readable.push({ secret, reference: referenceTo(place, secret.field) });
      else if (!hasFieldFor(await client.describeEntry(place.id), secret)) throw notAsSent(secret.label);
    }
  }
  const values = await resolveAll(
    () => client,
    readable.map(({ reference }) => reference),
  );
  for (const { secret, reference } of readable) {
    if (values.get(reference) !== secret.value) throw notAsSent(secret.label);
  }
}

function notAsSent(what: string): CliError {
  return new CliError("conflict", `The vault does not hold ${what} as sent.`, NOT_REWRITTEN);
}
