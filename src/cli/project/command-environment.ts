// Recognises the commands that load the env files of an environment other than development, such as `vite build`.
import { objectOf } from "../../importers/json.ts";
import { packageOf } from "./loaders.ts";

const RUNS_A_SCRIPT = /^(?:npm|pnpm|yarn|bun) (?:run |run-script )?(\S+)(.*)/;
/** What lies between two words of one command in a script. */
const SAME_COMMAND = "[^&|;]*";
const VITE_MODE = new RegExp(`\\bvite(?:st|\\.js)? ${SAME_COMMAND}?(?<!\\S)(?:--mode|-m)[ =]([\\w.-]+)`);
const FOR_PRODUCTION = /\b(vite(\.js)? (build|preview)|next (build|start))\b/;
const FOR_TESTS = /(^|[ /])(vitest|jest)( |$)/;

/** Returns undefined if the command does not show one. It looks into a package script, but no further. */
export function environmentOfCommand(folder: string, words: readonly string[]): string | undefined {
  const typed = words.join(" ");
  const [, name = "", rest = ""] = RUNS_A_SCRIPT.exec(typed) ?? [];
  const script = objectOf(packageOf(folder).scripts)[name];
  const line = typeof script === "string" ? script + rest : typed;

  const [, mode] = VITE_MODE.exec(line) ?? [];
  if (mode) return mode;
  if (FOR_PRODUCTION.test(line)) return "production";
  return FOR_TESTS.test(line) ? "test" : undefined;
}
