// The steps of `covault init`. Their order is what makes it safe to interrupt: no file changes until the token is saved
// and the values have been read back, and each file is then replaced whole.
import { realpathSync } from "node:fs";
import { basename } from "node:path";
import { CliError } from "../framework/errors.ts";
import { confirm } from "../framework/input.ts";
import { columns, note, print, printable } from "../framework/output.ts";
import { applyEdit, type Edit, PASSAGE_EDIT, planEdits } from "./coding-agents.ts";
import { warnOfCopies, warnOfGit } from "./copies.ts";
import { type Offer, planEnvFiles } from "./env-files.ts";
import { planMcpFiles } from "./mcp-files.ts";
import { type Move, type PlaceOf, showMoves, slugOf } from "./plan.ts";
import type { Project } from "./project.ts";
import { replaceProjectFile } from "./project-file.ts";
import type { Redirect } from "./services.ts";
import { startLine } from "./start-line.ts";
import { storeSecrets } from "./store.ts";
import { findTie } from "./tie.ts";

interface Options {
  url?: string;
  name?: string;
  "no-broker"?: boolean;
  "dry-run"?: boolean;
  yes?: boolean;
}

export async function initProject(options: Options): Promise<void> {
  const asks = !options.yes && !options["dry-run"];
  if (asks && !process.stdin.isTTY) {
    throw new CliError("usage", "There is no terminal to ask on.", "See the plan with --dry-run, then pass --yes.");
  }
  const agrees = async (question: string): Promise<boolean> => !asks || confirm(printable(question));

  const warnings = new Set<string>();
  const folder = realpathSync(process.cwd());
  const name = slugOf(options.name ?? basename(folder)) || "project";
  const project: Project = { folder, name, warn: (text) => warnings.add(text) };
  const tie = options["dry-run"] ? undefined : await findTie(project, options.url);

  const envMoves = await planEnvFiles(project, brokerOffer(project, options, asks));
  const moves = [...envMoves, ...(await planMcpFiles(project))];
  const secrets = moves.flatMap((move) => move.secrets);
  const edits = await planEdits(project);
  showMoves(moves);
  showEdits(edits);
  flush(warnings);
  if (!tie) return warnOfGit(project, moves);

  if (!tie.agent && moves.some(({ file }) => /cvt(\+\w+)?:\/\//.test(file.text))) {
    note("Some references are here already. For the new agent to reach their entries, the owner must add scopes.");
  }
  const hasWork = !tie.agent || secrets.length > 0 || edits.some((edit) => edit !== PASSAGE_EDIT);
  if (hasWork && !(await agrees("Go ahead?"))) throw new CliError("failed", "Nothing was changed.");
  const wantsPassage = edits.includes(PASSAGE_EDIT) && (await agrees("Add the passage to AGENTS.md?"));

  const { profileName, placeOf } = await storeSecrets(project, tie, secrets);
  print(`\nThis folder uses the profile ${profileName}, for ${tie.url}.`);
  warnOfGit(project, moves);
  for (const move of moves) await rewrite(move, placeOf);
  warnOfCopies(project, moves);

  for (const edit of edits.filter((edit) => edit !== PASSAGE_EDIT || wantsPassage)) {
    if (await applyEdit(project, edit)) print(`Added ${edit.what} to ${edit.file}.`);
  }
  flush(warnings);
  for (const variable of ["COVAULT_TOKEN", "COVAULT_PROFILE"].filter((name) => process.env[name])) {
    note(`${variable} is set, and comes ahead of this folder's profile.`, "Unset it before you start the app.");
  }

  const envFiles = envMoves.map(({ file }) => file.name);
  print(`\nStart the app with:\n  ${printable(startLine(folder, envFiles))}`);
}

/** Asks once for each variable, because files that are loaded together must all use the broker, or none. */
function brokerOffer({ warn }: Project, options: Options, asks: boolean): Offer {
  async function decide(variable: string, { broker, urlVariable, needsCode }: Redirect): Promise<boolean> {
    const question = `Make ${variable} use-only?`;
    const route = `${broker.base_url} by way of ${urlVariable}`;
    if (!needsCode) return !asks || confirm(printable(`${question} The app then reaches ${route}.`));

    // This may break the app, so it takes a person's yes.
    const consequence = `Its calls then fail unless your code reaches ${route}.`;
    if (asks) return confirm(printable(`${question} ${consequence}`), false);
    warn(`${variable} will be readable. At a terminal you can make it use-only, if your code reads ${urlVariable}.`);
    return false;
  }

  const answers = new Map<string, boolean>();
  return async (variable, redirect) => {
    if (options["no-broker"]) return false;
    const answer = answers.get(variable) ?? (await decide(variable, redirect));
    answers.set(variable, answer);
    return answer;
  };
}

function showEdits(edits: readonly Edit[]): void {
  if (edits.length === 0) return;
  print(`For coding agents\n${columns(edits.map(({ file, what }) => [`  ${file}`, `add ${what}`]))}`);
}

function flush(warnings: Set<string>): void {
  for (const warning of warnings) note(warning);
  warnings.clear();
}

async function rewrite({ file, secrets, rewrite }: Move, placeOf: PlaceOf): Promise<void> {
  const text = rewrite(placeOf);
  if (text === file.text) return;
  await replaceProjectFile(file, text);

  const entries = [...new Set(secrets.map((secret) => placeOf(secret).name))];
  print(printable(`Rewrote ${file.name}.${entries.length > 0 ? ` Its secrets are in ${entries.join(", ")}.` : ""}`));
}
