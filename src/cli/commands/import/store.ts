// The second half of `covault import`: stores a file's entries, and skips or updates those that the vault already has.
import { changes } from "../../../client/changes.ts";
import type { Client } from "../../../client/client.ts";
import {
  type Alike,
  type Changed,
  type Comparison,
  compareWithVault,
  nothingInCommon,
  type Progress,
  updateFor,
} from "../../../importers/compare.ts";
import type { ImportedEntry } from "../../../importers/item.ts";
import { inBatches, lostScopes, quotaWarning, scopesFor, wireEntry } from "../../../importers/plan.ts";
import { scopeList } from "../../arguments.ts";
import { NOTHING_CHANGED, park } from "../../connection/approval.ts";
import { CliError } from "../../framework/errors.ts";
import { confirm } from "../../framework/input.ts";
import { note, someOf } from "../../framework/output.ts";

const PROGRESS_INTERVAL_MS = 2000;

/** The ids of the entries that were added, that were updated, and that stood in for skipped ones. */
export interface Outcome {
  added: number[];
  updated: number[];
  skipped: number[];
  /** The offers to skip or update that were taken. */
  taken: Comparison;
}

export async function store(
  client: Client,
  entries: ImportedEntry[],
  options: { scopes?: string; duplicates?: boolean },
): Promise<Outcome> {
  const chosenScopes = await scopeList(client, options.scopes ?? "");
  const knownScopes = await client.listScopes();
  const taken = options.duplicates ? nothingInCommon() : await compareAndAsk(client, entries);
  const { same, alike, changed, takenNames } = taken;
  const skipped = [...same.values(), ...[...alike.values()].map(({ stored }) => stored.id)];

  for (const warning of lostScopes(entries, knownScopes)) note(warning);
  const keptIds = [...skipped, ...[...changed.values()].map(({ stored }) => stored.id)];
  if (chosenScopes && keptIds.length > 0) {
    const advice = `To share it, run \`covault entry scopes ID LIST\` for entry ${someOf(keptIds.map(String))}.`;
    note(`What is skipped or updated keeps its scopes. ${advice}`);
  }

  const toAdd = entries.filter((entry) => !same.has(entry) && !alike.has(entry) && !changed.has(entry));
  const namesakes = toAdd.map(({ name }) => name).filter((name) => takenNames.has(name));
  if (namesakes.length > 0) note(`These are added beside another entry of the same name: ${someOf(namesakes)}.`);

  const newEntries = toAdd.map((entry) => wireEntry(entry, scopesFor(entry, chosenScopes, knownScopes)));
  await warnOfQuota(client, newEntries.length);

  const outcome: Outcome = { added: [], updated: [], skipped, taken };
  const total = newEntries.length + changed.size;
  const doneCount = (): number => outcome.added.length + outcome.updated.length;
  function noteProgress(): void {
    if (doneCount() > 0) note(`Imported ${doneCount()} of ${total}.`);
  }

  try {
    for (const batch of inBatches(newEntries)) {
      noteProgress();
      const imported = await park(client, changes.importEntries(batch));
      outcome.added.push(...imported.ids);
    }
    for (const [entry, { stored }] of changed) {
      noteProgress();
      const current = await client.getEntry(stored.id);
      await park(client, changes.updateEntry(stored.id, updateFor(entry, stored, current)));
      outcome.updated.push(stored.id);
    }
  } catch (error) {
    if (doneCount() === 0) throw error;
    const advice = options.duplicates ? "again without --duplicates" : "again";
    const soFar = `${doneCount()} of ${total} entries were stored before that. To import the rest, run the command ${advice}.`;
    if (error instanceof CliError && error.hint === NOTHING_CHANGED)
      throw new CliError(error.kind, error.message, soFar);
    note(soFar);
    throw error;
  }
  return outcome;
}

async function warnOfQuota(client: Client, entries: number): Promise<void> {
  const { daily_row_quota } = await client.status();
  const warning = quotaWarning(entries, daily_row_quota);
  if (!warning) return;
  note(warning);
  if (process.stdin.isTTY && !(await confirm("Import them all the same?", false))) {
    throw new CliError("failed", "The import was cancelled.", NOTHING_CHANGED);
  }
}

/** Without a terminal to ask on, the answers are yes. An update still waits for the owner's tap. */
async function compareAndAsk(client: Client, entries: ImportedEntry[]): Promise<Comparison> {
  const comparison = await compareWithVault(client, entries, progressNotes());
  const { same, alike, changed } = comparison;

  if (same.size > 0) {
    const names = someOf([...same.keys()].map(({ name }) => name));
    note(`These are in the vault already: ${names}.`);
    if (!process.stdin.isTTY) note("They are skipped; --duplicates imports them again.");
    else if (!(await confirm("Skip them?"))) same.clear();
  }

  if (alike.size > 0) {
    const describe = ({ stored, uncompared }: Alike): string => `${stored.name} (${someOf(uncompared)})`;
    const names = someOf([...alike.values()].map(describe));
    note(`These seem to be in the vault already, but have values that cannot be compared: ${names}.`);
    if (!process.stdin.isTTY) note("They are skipped; --duplicates adds them as new entries instead.");
    else if (!(await confirm("Skip them? If not, they are added as new entries."))) alike.clear();
  }

  if (changed.size > 0) {
    const describe = ({ stored, fields }: Changed): string => `${stored.name} (${someOf(fields)})`;
    note(`These are in the vault with other values: ${someOf([...changed.values()].map(describe))}.`);
    if (!process.stdin.isTTY) note("Each is updated after a tap; --duplicates adds them as new entries instead.");
    else if (!(await confirm("Update them, with a tap each? If not, they are added as new entries."))) changed.clear();
  }
  return comparison;
}

/** Says nothing if the comparison is quick. */
function progressNotes(): Progress {
  let lastAt = Date.now();
  return (done, total) => {
    if (Date.now() - lastAt < PROGRESS_INTERVAL_MS) return;
    lastAt = Date.now();
    note(`Comparing with the vault: ${Math.floor((100 * done) / total)}%.`);
  };
}
