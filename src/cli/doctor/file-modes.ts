// Checks that other accounts on this machine cannot get at the saved tokens, or at an env file with secrets in it.
import { statSync } from "node:fs";
import { dirname } from "node:path";
import type { Assignment } from "../../importers/env/dotenv.ts";
import { holdsSecret } from "../../importers/env/references.ts";
import { profilesFile } from "../connection/profiles.ts";
import { hasSecretOfItsOwn } from "../init/env-files.ts";
import type { Check } from "./check.ts";
import type { Project } from "./project.ts";

const OTHERS_READ = 0o044;
const OTHERS_WRITE = 0o022;
const EXAMPLE_FILE = /\.(example|sample|template|dist)$/;

export function checkFileModes({ files }: Project): Check[] {
  const check = "file modes";
  if (process.platform === "win32") return [{ check, status: "skipped", message: "Windows has none." }];

  const checks: Check[] = [];
  const profiles = profilesFile();
  if (allows(profiles, OTHERS_READ | OTHERS_WRITE)) {
    const next_step = "Set its mode to 600 with chmod. If others use this machine, have its tokens replaced.";
    checks.push({ check, status: "failed", message: `${profiles} is open to other accounts.`, next_step });
  }
  if (allows(dirname(profiles), OTHERS_WRITE)) {
    const message = `Other accounts can replace the files in ${dirname(profiles)}.`;
    checks.push({ check, status: "failed", message, next_step: "Set its mode to 700 with chmod." });
  }
  for (const { path, assignments = [] } of files) {
    const holdsSecrets = !EXAMPLE_FILE.test(path) && assignments.some(showsSecret);
    if (!holdsSecrets || !allows(path, OTHERS_READ)) continue;
    const message = `${path} seems to hold secrets, and other accounts can read it.`;
    checks.push({ check, status: "warning", message, next_step: "Move them into the vault with `covault init`." });
  }
  return checks.length > 0 ? checks : [{ check, status: "ok", message: "No profile or env file is too open." }];
}

/** A URL whose password is another variable shows none, and `init` leaves it in its file. */
function showsSecret(assignment: Assignment): boolean {
  const usesVariable = /(?<!\\)\$\{\w/.test(assignment.value);
  return holdsSecret(assignment) && (!usesVariable || hasSecretOfItsOwn(assignment));
}

function allows(path: string, bits: number): boolean {
  const mode = statSync(path, { throwIfNoEntry: false })?.mode ?? 0;
  return (mode & bits) !== 0;
}
