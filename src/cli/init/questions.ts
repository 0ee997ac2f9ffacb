// What `covault init` asks, and the answers that --yes takes.

import { isLogin } from "../../protocol/broker/settings.ts";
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

/**
 * Asks once for each key's variable, because files that are loaded together must all use the broker, or none. It asks
 * about each login's URL, since one server may allow what another does not.
 */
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

  async function decideOnLogin(variable: string, { broker, wasAgreed }: Redirect): Promise<boolean> {
    if (wasAgreed) return true;
    const question = `Make the password in ${variable} use-only? The app then reaches ${broker.base_url} by way of a relay in \`covault run\`.`;
    const risk =
      "That fails if the server wants MD5, if the driver goes over HTTP as Neon's serverless one does, or if your code forces TLS.";
    // Some drivers, and some apps' own code, check more than the URL asks for.
    const tls = /[?&]sslmode=verify-full(&|$)/.test(broker.base_url)
      ? ""
      : " Unless the URL says sslmode=verify-full, the relay may not check the server's certificate, even if your app does now.";
    if (asks) return confirm(printable(`${question} ${risk}${tls}`), false);
    warn(
      `${variable} will be readable. At a terminal, without --yes, you would be offered a use-only password for it.`,
    );
    return false;
  }

  const answers = new Map<string, boolean>();
  return async (variable, redirect, path) => {
    if (options["no-broker"]) return false;
    if (goesToContainer(compose, path, variable)) {
      warn(`${path}: ${variable} will be readable, not use-only: a container cannot reach the broker.`);
      return false;
    }
    const { broker } = redirect;
    const subject = isLogin(broker) ? `${variable} ${broker.base_url}` : variable;
    const answer = answers.get(subject) ?? (await (isLogin(broker) ? decideOnLogin : decide)(variable, redirect));
    answers.set(subject, answer);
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
