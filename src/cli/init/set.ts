// `covault set NAME`: gives one of a project's variables a new value, with one tap.
import { realpathSync } from "node:fs";
import { join, posix } from "node:path";
import { FILE_SCHEME, REFERENCE_SCHEME } from "../../protocol/references.ts";
import { clientFor } from "../connection/connect.ts";
import { CliError, misuse } from "../framework/errors.ts";
import { readSecret } from "../framework/input.ts";
import { note, print, printable } from "../framework/output.ts";
import { DEVELOPMENT, envFilesFor, environmentOf, isPlaceholder, variablesIn } from "../project/loaders.ts";
import {
  dangerOfSetting,
  nearestWithSecrets,
  setReference,
  updateManifest,
  VARIABLE_NAME,
} from "../project/manifest.ts";
import { findRoot, pathFrom } from "../project/root.ts";
import { noProject, openProject, requireEnvironment } from "../project/secrets.ts";
import { referenceFor, secretFor } from "./env-secret.ts";
import { isInUse } from "./existing.ts";
import { HOW_TO_MOVE_A_LOGIN, newPasswordFor } from "./logins.ts";
import { readProjectFile } from "./project-file.ts";
import { isForAnotherLogin, storeSecrets } from "./store.ts";
import { ownAgent, projectHere } from "./tie.ts";

export async function setVariable(variable: string, environment = DEVELOPMENT): Promise<void> {
  // The argument is not repeated, since it may be NAME=value.
  if (!VARIABLE_NAME.test(variable))
    throw misuse("Give the variable's name alone. Its value comes from stdin or a prompt.");
  const danger = dangerOfSetting(variable);
  if (danger) throw misuse(`${variable} ${danger}, so covault.toml may not set it.`);
  const here = realpathSync(process.cwd());
  const root = findRoot(here);
  if (!root) throw noProject();
  const project = projectHere(undefined, note);
  const agent = ownAgent(project);
  const { references } = openProject(root);

  const start = pathFrom(project.folder, here);
  const folder = nearestWithSecrets(references, start) ?? start;
  requireEnvironment({ root: project.folder, references }, folder, environment);
  const ranked = envFilesFor(join(project.folder, folder), environment).map((name) => posix.join(folder, name));
  // A value for production never replaces one that development shares.
  const own = ranked.filter(
    (path) => environment === DEVELOPMENT || environmentOf(posix.basename(path)) === environment,
  );
  const path = own.findLast((one) => references.get(one)?.has(variable)) ?? own[0] ?? ".env";

  const known = new Map(references.get(path));
  // If the command gets the path of a file, the new value is that file's text.
  const old = known.get(variable) ?? "";
  const scheme = old.startsWith(FILE_SCHEME) ? FILE_SCHEME : REFERENCE_SCHEME;
  if (old) known.set(variable, old.replace(scheme, REFERENCE_SCHEME));
  const given = secretFor(project, path, variable, await readSecret(`value of ${variable}`), known);
  const secret = newPasswordFor(given, old) ?? given;
  if (typeof secret === "string")
    throw new CliError("usage", `${variable} was not changed: ${secret}.`, HOW_TO_MOVE_A_LOGIN);
  const realPathOf = (one: string): string => readProjectFile(project.folder, one).path;
  const paths = [...new Set([path, ...references.keys()])].filter((one) => realPathOf(one) === realPathOf(path));
  const { url, token } = agent.profile;
  const reached = await clientFor(url, token).listEntries();
  if (isForAnotherLogin(secret, reached)) throw new CliError("conflict", `${variable} was not changed.`);
  const { places } = await storeSecrets(
    project,
    { url, agent },
    {
      secrets: [secret],
      reached,
      wants: [],
      isInUse: (reference) => isInUse(reference, secret, paths, references),
      async remember(stored) {
        const place = stored.get(secret);
        if (!place) return;
        const reference = referenceFor(secret, place).replace(REFERENCE_SCHEME, scheme);
        await updateManifest(root.manifestFolder, (now) => {
          for (const one of paths) setReference(now, one, variable, reference);
        });
      },
    },
  );

  const place = places.get(secret);
  if (!place) {
    const hint = "Ask the owner to change it in the console, or to share its entry.";
    throw new CliError("forbidden", `This folder's agent may not replace ${variable} of ${path}.`, hint);
  }
  print(printable(`${variable} of ${path} is in ${place.name}.`));
  for (const other of ranked.slice(ranked.indexOf(path))) {
    const value = variablesIn(join(project.folder, other)).get(variable);
    if (value === undefined || (other === path && isPlaceholder(join(project.folder, folder), variable, value)))
      continue;
    note(`${other} sets ${variable} too, and comes ahead of the vault's value.`, "Delete that line.");
  }
}
