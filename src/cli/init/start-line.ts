// Works out the line that starts a project's app under `covault run`.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { shellWord } from "./shell.ts";

/** What loaders read in development, with the file that wins last. */
const USUAL_ENV_FILES = [".env", ".env.development", ".env.local", ".env.development.local"];
const PACKAGE_MANAGERS = { "pnpm-lock.yaml": "pnpm", "yarn.lock": "yarn", "bun.lock": "bun" };
const OTHER_COMMANDS = {
  "manage.py": "python manage.py runserver",
  "main.py": "python main.py",
  "app.py": "python app.py",
  "bin/rails": "bin/rails server",
  "Cargo.toml": "cargo run",
  "go.mod": "go run .",
};

export function startLine(folder: string, envFiles: readonly string[]): string {
  const usual = USUAL_ENV_FILES.filter((name) => envFiles.includes(name));
  const loaded = usual.length > 0 ? usual : envFiles.slice(0, 1);
  const options = loaded.map((name) => `--env-file ${shellWord(name)}`);
  return ["covault run", ...options, "--", appCommand(folder)].join(" ");
}

function appCommand(folder: string): string {
  const byFile = (table: Record<string, string>): string | undefined =>
    Object.entries(table).find(([name]) => existsSync(join(folder, name)))?.[1];

  const manager = byFile(PACKAGE_MANAGERS) ?? "npm";
  const scripts = scriptsOf(folder);
  if (scripts.dev) return `${manager} run dev`;
  if (scripts.start) return `${manager} start`;
  return byFile(OTHER_COMMANDS) ?? "YOUR_COMMAND";
}

function scriptsOf(folder: string): Record<string, unknown> {
  try {
    return JSON.parse(readFileSync(join(folder, "package.json"), "utf8")).scripts ?? {};
  } catch {
    return {};
  }
}
