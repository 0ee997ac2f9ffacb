import { version } from "../../package.json";
import { AGENT_COMMANDS } from "./commands/agent.ts";
import { AUDIT_COMMANDS } from "./commands/audit.ts";
import { ENTRY_COMMANDS } from "./commands/entry.ts";
import { HOSTED_COMMANDS } from "./commands/hosted.ts";
import { importFile } from "./commands/import.ts";
import { inject } from "./commands/inject.ts";
import { login, logout, profileList, profileUse, register } from "./commands/login.ts";
import { get, list, search, totp, whoami } from "./commands/read.ts";
import { call, leaseList, leaseRevoke, request } from "./commands/request.ts";
import { backup, mcp, restore, rotateKey, serve } from "./commands/serve.ts";
import { WEBHOOK_COMMANDS } from "./commands/webhook.ts";
import { type Command, execute } from "./framework/command.ts";
import { CliError, EXIT_HELP, fail } from "./framework/errors.ts";
import { columns, print } from "./framework/output.ts";
import { run } from "./run/command.ts";

/** A command imports what is heavy when it runs, so listing them all here costs little. */
const SECTIONS: Record<string, Record<string, Command>> = {
  "Use secrets": { run, inject, list, search, get, totp, call, request, mcp },
  Connect: { login, register, whoami, logout, "profile list": profileList, "profile use": profileUse },
  "Administer (a change is parked until someone taps for it in the console)": {
    ...AGENT_COMMANDS,
    ...ENTRY_COMMANDS,
    import: importFile,
    "lease list": leaseList,
    "lease revoke": leaseRevoke,
    ...WEBHOOK_COMMANDS,
    ...AUDIT_COMMANDS,
  },
  Operate: { serve, backup, restore, "rotate-key": rotateKey },
  "Host many vaults": HOSTED_COMMANDS,
};

const COMMANDS = new Map(Object.values(SECTIONS).flatMap((section) => Object.entries(section)));

function overview(commands: Iterable<[string, Command]>): string {
  return columns([...commands].map(([name, { summary }]) => [`  ${name.padEnd(22)}`, summary]));
}

export async function main(given: readonly string[]): Promise<void> {
  const asked = given[0] === "help" ? [...given.slice(1), "--help"] : given;
  // `--profile NAME` may come before the command as well as after it.
  const early = asked[0] === "--profile" ? asked.slice(0, 2) : [];
  const words = asked.slice(early.length);
  const [first = "--help"] = words;

  for (const [name, command] of COMMANDS) {
    const { length } = name.split(" ");
    if (words.slice(0, length).join(" ") === name) return execute(name, command, [...early, ...words.slice(length)]);
  }
  if (first === "--version") return print(version);
  if (first === "--help" || first === "-h") {
    const sections = Object.entries(SECTIONS).map(
      ([title, commands]) => `${title}\n${overview(Object.entries(commands))}`,
    );
    return print(
      ["usage: covault COMMAND [OPTIONS]", ...sections, "`covault COMMAND --help` says more.", EXIT_HELP].join("\n\n"),
    );
  }
  const under = (start: string) => [...COMMANDS].filter(([name]) => name.startsWith(`${start} `));
  const family = under(words.filter((word) => word !== "--help" && word !== "-h").join(" "));
  if (family.length > 0) return print(overview(family));
  // The word is not repeated: it may be a secret that was pasted in the wrong place.
  fail(
    new CliError(
      "usage",
      "There is no such command.",
      `See \`covault ${under(first).length > 0 ? `${first} ` : ""}--help\`.`,
    ),
  );
}
