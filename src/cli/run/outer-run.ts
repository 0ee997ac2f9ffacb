// One run often starts inside another, as when the root's script starts a workspace's. The caller's variables come ahead of
// a project's secrets, but what the outer run gave is not the caller's. So each run leaves a note for those inside it.
import type { Client } from "../../client/client.ts";
import { parseObject } from "../../client/connection.ts";
import { objectOf } from "../../importers/json.ts";
import { REFERENCE_SCHEME } from "../../protocol/references.ts";
import { resolveAll } from "../arguments.ts";

export const RUN_VARIABLE = "COVAULT_RUN";

/** What that variable holds, as JSON. It has no secret. */
export interface RunNote {
  root: string;
  /** The value of --env. */
  env?: string;
  /** The reference of each variable that a run has set from the project. */
  given: Record<string, string>;
}

/** Returns the note of a run in the same project that this one is inside, or else an empty one. */
export function outerRun(root: string): RunNote {
  const note = objectOf(parseObject(process.env[RUN_VARIABLE] ?? ""));
  if (note.root !== root) return { root, given: {} };
  const given = Object.entries(objectOf(note.given)).map(([name, reference]) => [name, String(reference)]);
  return { root, env: typeof note.env === "string" ? note.env : undefined, given: Object.fromEntries(given) };
}

/** Takes these variables out of our environment, unless a script has set them anew since the outer run gave them. */
export async function takeBack({ given }: RunNote, names: readonly string[], connect: () => Client): Promise<void> {
  const readable = names.map((name) => given[name] ?? "").filter((one) => one.startsWith(REFERENCE_SCHEME));
  const values = await resolveAll(connect, readable);
  for (const name of names) {
    const value = values.get(given[name] ?? "");
    const isAsGiven = value === undefined ? isOfARun(process.env[name]) : value === process.env[name];
    if (isAsGiven) delete process.env[name];
  }
}

/** A stand-in key or a listener's address. */
function isOfARun(value = ""): boolean {
  return /^(covault_stand_in_|http:\/\/127\.0\.0\.1:\d+$)/.test(value);
}
