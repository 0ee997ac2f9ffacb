// One run often starts inside another, as when the root's script starts a workspace's. The caller's variables come ahead of
// a project's secrets, but what the outer run gave is not the caller's. So each run leaves a note for those inside it.
import type { Client } from "../../client/client.ts";
import { parseObject } from "../../client/connection.ts";
import { objectOf } from "../../importers/json.ts";
import { BROKER_SCHEME, REFERENCE_SCHEME } from "../../protocol/references.ts";
import { resolveAll } from "../arguments.ts";
import { note } from "../framework/output.ts";

export const RUN_VARIABLE = "COVAULT_RUN";
/** How a stand-in key begins, whichever run made it. */
export const STAND_IN_PREFIX = "covault_stand_in_";

/** What that variable holds, as JSON. It has no secret. */
export interface RunNote {
  root: string;
  /** The value of --env. */
  env?: string;
  /** The reference of each variable that a run has set from the project. */
  given: Record<string, string>;
  /** The same, for those that a run has set through --env-file. A run inside it never takes these back. */
  fromFiles: Record<string, string>;
}

/** Returns the note of a run in the same project that this one is inside, or else an empty one. */
export function outerRun(root: string): RunNote {
  const left = objectOf(parseObject(process.env[RUN_VARIABLE] ?? ""));
  if (left.root !== root) return { root, given: {}, fromFiles: {} };
  const env = typeof left.env === "string" ? left.env : undefined;
  return { root, env, given: referencesIn(left.given), fromFiles: referencesIn(left.fromFiles) };
}

function referencesIn(json: unknown): Record<string, string> {
  return Object.fromEntries(Object.entries(objectOf(json)).map(([name, reference]) => [name, String(reference)]));
}

/** Returns the note of a run with --env-file. `moved` has the secrets that left each of its files. */
export function noteForFiles(root: string, moved: Iterable<Map<string, string>>): RunNote {
  const outer = outerRun(root);
  const references = Object.fromEntries([...moved].flatMap((variables) => [...variables]));
  return { ...outer, fromFiles: { ...outer.fromFiles, ...references } };
}

/** Takes these variables out of our environment, unless a script has set them anew since the outer run gave them. */
export async function takeBack({ given }: RunNote, names: readonly string[], connect: () => Client): Promise<void> {
  const references = names.map((name) => given[name] ?? "");
  const readable = references.filter((reference) => reference.startsWith(REFERENCE_SCHEME));
  const values = await resolveAll(connect, readable);
  // A listener takes only its own key, so its address leaves with that.
  const addresses = references.filter((one) => one.startsWith(BROKER_SCHEME)).map((one) => one.replace(/key$/, "url"));

  for (const [name, reference] of Object.entries(given)) {
    if (!names.includes(name) && !addresses.includes(reference)) continue;
    const value = values.get(reference);
    const isAsGiven = value === undefined ? isOfARun(process.env[name]) : value === process.env[name];
    if (isAsGiven) {
      delete process.env[name];
    } else if (value !== undefined) {
      // A script's own value looks just like a secret that has been replaced in the vault since the outer run began.
      const message = `${name} differs from the secret that the outer run was to give, so it is kept as it is.`;
      note(message, "If no script set it, that secret has changed. Start the outer run again.");
    }
  }
}

/** A stand-in key, a relay's URL with one in it, a listener's address, or a file in a run's private folder. */
function isOfARun(value = ""): boolean {
  return value.includes(STAND_IN_PREFIX) || /^http:\/\/127\.0\.0\.1:\d+$|[\\/]covault-\w{6}[\\/][^\\/]+$/.test(value);
}
