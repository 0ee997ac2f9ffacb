// What `covault init` asks, and the answers that --yes takes.

import { CliError } from "../framework/errors.ts";
import { confirm } from "../framework/input.ts";
import { print, printable, someOf } from "../framework/output.ts";
import { MANIFEST_NAME } from "../project/root.ts";
import type { EnvMove, Planning } from "./env-files.ts";
import type { Project } from "./project.ts";
import type { Redirect } from "./services.ts";
import { type Compose, goesToContainer } from "./tools.ts";

export interface Options {
  url?: string;
  name?: string;
  inline?: boolean;
  "no-broker"?: boolean;
  "dry-run"?: boolean;
  yes?: boolean;
}

/** Returns the function that asks a question, or takes the answer to be yes. */
export function questioner(options: Options): (question: string) => Promise<boolean> {
  const asks = !options.yes && !options["dry-run"];
  if (asks && !process.stdin.isTTY) {
    throw new CliError("usage", "There is no terminal to ask on.", "See the plan with --dry-run, then pass --yes.");
  }
  return async (question) => !asks || confirm(printable(question));
}

/** Asks once for each variable, because files that are loaded together must all use the broker, or none. */
export function brokerOffer({ warn }: Project, options: Options, compose: Compose): Planning["offer"] {
  const asks = !options.yes && !options["dry-run"];
  async function decide(variable: string, { broker, urlVariable, needsCode }: Redirect): Promise<boolean> {
    const question = `Make ${variable} use-only?`;
    const route = `${broker.base_url} by way of ${urlVariable ?? "the proxy of `covault run`"}`;
    if (!needsCode) return !asks || confirm(printable(`${question} The app then reaches ${route}.`));

    // This may break the app, so it takes a person's yes.
    const consequence = urlVariable
      ? `Its calls then fail unless your code reaches ${route}.`
      : `The app then reaches ${route}, and only with the calls that the preset ${broker.preset} lets pass.`;
    if (asks) return confirm(printable(`${question} ${consequence}`), false);
    const condition = urlVariable ? `, if your code reads ${urlVariable}` : "";
    warn(`${variable} will be readable. At a terminal you can make it use-only${condition}.`);
    return false;
  }

  const answers = new Map<string, boolean>();
  return async (variable, redirect, path) => {
    if (options["no-broker"]) return false;
    if (goesToContainer(compose, path, variable)) {
      warn(`${path}: ${variable} will be readable, not use-only: a container cannot reach the broker.`);
      return false;
    }
    const answer = answers.get(variable) ?? (await decide(variable, redirect));
    answers.set(variable, answer);
    return answer;
  };
}

export async function offerToConvert(
  moves: readonly EnvMove[],
  agrees: (question: string) => Promise<boolean>,
): Promise<void> {
  const files = moves.filter(({ leaving }) => leaving.some(({ secret }) => !secret)).map(({ file }) => file.name);
  if (files.length === 0) return;
  print(
    printable(
      `The references in ${someOf(files)} can move to ${MANIFEST_NAME}, so that no loader takes one for a value.`,
    ),
  );
  if (await agrees("Move them?")) return;
  for (const move of moves) move.leaving = move.leaving.filter(({ secret }) => secret);
}
