// Checks a project's covault.toml with the token that `covault run` would use for it.
import { realpathSync } from "node:fs";
import { join } from "node:path";
import { type Choice, connect } from "../connection/connect.ts";
import { someOf } from "../framework/output.ts";
import { unreachedEntries } from "../project/entries.ts";
import { isWithheld, replacesSecret, variablesIn } from "../project/loaders.ts";
import { findRoot, MANIFEST_NAME } from "../project/root.ts";
import { openProject } from "../project/secrets.ts";
import { counted } from "../scan/progress.ts";
import type { Check } from "./check.ts";
import { faultOf } from "./references.ts";

const check = MANIFEST_NAME;
const DELETE_OR_STORE = "Delete the line, or store it with `covault init`.";

/** Returns nothing outside a project. */
export async function checkManifest(options: Choice): Promise<Check[]> {
  const found = findRoot(realpathSync(process.cwd()));
  if (!found) return [];
  const { root, references } = openProject(found);
  const entries = await connect({ ...options, project: root }).listEntries();

  const checks: Check[] = [];
  const withheld = new Set<string>();
  /** The variables that need each entry which the token does not reach. */
  const unreached = new Map<string | number, Set<string>>();
  let resolving = 0;
  for (const [path, variables] of references) {
    const written = variablesIn(join(root, path));
    for (const [variable, reference] of variables) {
      const [entry] = unreachedEntries([reference], entries);
      const [problem, next_step] = faultOf(reference, entries) ?? [];
      if (replacesSecret(join(root, path), variable, written.get(variable))) {
        const message = `${path} sets ${variable}, so the vault's value is not used.`;
        checks.push({ check, status: "warning", message, next_step: DELETE_OR_STORE });
      } else if (entry !== undefined && isWithheld(path)) {
        withheld.add(path);
      } else if (entry !== undefined) {
        unreached.set(entry, (unreached.get(entry) ?? new Set<string>()).add(variable));
      } else if (problem) {
        checks.push({ check, status: "failed", message: `${variable} of ${path} ${problem}.`, next_step });
      } else {
        resolving++;
      }
    }
  }
  for (const [entry, variables] of unreached) {
    const message = `This token does not reach ${entry}, which has ${someOf([...variables])}.`;
    checks.push({ check, status: "failed", message, next_step: "`covault init` asks the owner to share it." });
  }
  if (checks.length > 0) return checks;

  const waiting = withheld.size > 0 ? ` Those of ${someOf([...withheld])} take a tap.` : "";
  return [{ check, status: "ok", message: `${counted(resolving, "reference")} would resolve.${waiting}` }];
}
