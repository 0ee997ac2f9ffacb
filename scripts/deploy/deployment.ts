// All that a deploy needs from the outside, and the questions that it asks through that.

import { badSetting, type Settings } from "../../src/vault/core/config.ts";
import type { Wrangler } from "./wrangler.ts";

/** tasks/deploy.ts supplies the real terminal, network and Wrangler. */
export interface Deployment {
  env: Settings;
  /** Remembers the last deploy, and holds a root key that was made here. */
  folder: string;
  /** Whether the vault is kept in a Durable Object, and not in a libSQL database. */
  standalone: boolean;
  dryRun: boolean;
  changeOrigin: boolean;
  changeDns: boolean;
  changeStorage: boolean;
  /** How long to wait for the deployed vault to answer. */
  waitSeconds: number;
  say(text: string): void;
  /** Unset when there is no terminal. */
  ask: ((question: string, hidden: boolean) => Promise<string>) | undefined;
  wrangler: Wrangler;
  /** Makes the requests to the deployed vault. */
  fetchVault: typeof fetch;
}

/** The Worker's secrets, by name. */
export type Secrets = Record<string, string>;

/** Asks for a setting on the terminal. With no terminal, or no answer, it fails and says how to get the setting. */
export async function askFor(
  { say, ask }: Deployment,
  name: string,
  howToGet: string,
  { hidden = false } = {},
): Promise<string> {
  if (ask) {
    say(`\n${name} is not set. ${howToGet}`);
    const answer = (await ask(`${name}: `, hidden)).trim();
    if (answer) return answer;
  }
  throw badSetting(name, `is not set. ${howToGet}`);
}

export interface Choice {
  value: string;
  label: string;
}

/** Returns the only choice, or else the one that the user picks. `name` is the setting that would have made the choice. */
export async function choose({ say, ask }: Deployment, name: string, what: string, choices: Choice[]): Promise<string> {
  const [first, second] = choices;
  if (!first) throw badSetting(name, `is not set, and no ${what} was found.`);
  if (!second) return first.value;

  const lines = choices.map(({ value, label }, index) => `  ${index + 1}. ${value} (${label})`).join("\n");
  if (!ask) throw badSetting(name, `is not set. Set it to the ${what} that you want:\n${lines}`);
  say(`\nWhich ${what}?\n${lines}`);
  for (;;) {
    const answer = (await ask(`Number of the ${what}: `, false)).trim();
    if (!answer) throw new Error(`No ${what} was chosen.`);
    const chosen = choices[Number(answer) - 1];
    if (chosen) return chosen.value;
  }
}
