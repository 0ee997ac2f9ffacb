// Works out the lines that start a project's apps under `covault run`.
import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { objectOf } from "../../importers/json.ts";
import { environmentOfCommand } from "../project/command-environment.ts";
import { DEVELOPMENT, envFilesFor, environmentOf, packageOf } from "../project/loaders.ts";
import { shellWord } from "./shell.ts";

const PACKAGE_MANAGERS = { "pnpm-lock.yaml": "pnpm", "yarn.lock": "yarn", "bun.lock": "bun" };
const OTHER_COMMANDS = {
  "manage.py": "python manage.py runserver",
  "main.py": "python main.py",
  "app.py": "python app.py",
  "bin/rails": "bin/rails server",
  "Cargo.toml": "cargo run",
  "go.mod": "go run .",
};

/** Returns a line for each folder of `paths`, which are the env files that need `covault run`. */
export function startLines(root: string, paths: readonly string[], inline: boolean): string[] {
  const folders = paths.length > 0 ? new Set(paths.map((path) => posix.dirname(path))) : ["."];
  return [...folders].map((folder) => {
    const names = paths.filter((path) => posix.dirname(path) === folder).map((path) => posix.basename(path));
    const usual = envFilesFor(join(root, folder), DEVELOPMENT).filter((name) => names.includes(name));
    const unusual = names.filter((name) => inline || !name.startsWith(".env.")).slice(0, 1);
    const named = usual.length === 0 ? unusual : usual.filter(() => inline);
    const options = named.map((name) => `--env-file ${shellWord(name)}`);
    const command = appCommand(root, join(root, folder));
    // A script such as `next start` would otherwise start without its environment's secrets.
    const loaded = environmentOfCommand(join(root, folder), [command]) ?? DEVELOPMENT;
    const needsEnv = loaded !== DEVELOPMENT && names.some((name) => environmentOf(name) === loaded);
    if (needsEnv && options.length === 0) options.push(`--env ${loaded}`);
    const line = ["covault run", ...options, "--", command].join(" ");
    return folder === "." ? line : `(cd ${shellWord(folder)} && ${line})`;
  });
}

function appCommand(root: string, folder: string): string {
  const byFile = (table: Record<string, string>, where: string): string | undefined =>
    Object.entries(table).find(([name]) => existsSync(join(where, name)))?.[1];

  const manager = byFile(PACKAGE_MANAGERS, folder) ?? byFile(PACKAGE_MANAGERS, root) ?? "npm";
  const scripts = objectOf(packageOf(folder).scripts);
  if (scripts.dev) return `${manager} run dev`;
  if (scripts.start) return `${manager} start`;
  return byFile(OTHER_COMMANDS, folder) ?? "YOUR_COMMAND";
}
