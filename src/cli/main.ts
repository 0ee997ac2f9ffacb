// Finds the command that a command line names and runs it, or else prints help.
import { version } from "../../package.json";
import { SECTIONS } from "./commands/table.ts";
import { type Command, execute } from "./framework/command.ts";
import { CliError, EXIT_HELP, fail } from "./framework/errors.ts";
import { columns, print } from "./framework/output.ts";

type NamedCommand = [name: string, command: Command];

const COMMANDS: NamedCommand[] = SECTIONS.flatMap((section) => Object.entries(section.commands));

export async function main(given: readonly string[]): Promise<void> {
  // `covault help COMMAND` means `covault COMMAND --help`.
  const line = given[0] === "help" ? [...given.slice(1), "--help"] : given;
  // `--profile NAME` may come before the command as well as after it.
  const profileOption = line[0] === "--profile" ? line.slice(0, 2) : [];
  const words = line.slice(profileOption.length);

  for (const [name, command] of COMMANDS) {
    const wordsInName = name.split(" ").length;
    if (words.slice(0, wordsInName).join(" ") === name) {
      return execute(name, command, [...profileOption, ...words.slice(wordsInName)]);
    }
  }

  const [first = "--help"] = words;
  if (first === "--version") return print(version);
  if (isHelpFlag(first)) return print(overallHelp());

  // The start of several names, such as `covault agent`, lists those commands.
  const family = commandsUnder(words.filter((word) => !isHelpFlag(word)).join(" "));
  if (family.length > 0) return print(summaries(family));

  // The unknown word is not repeated: it may be a secret that was pasted in the wrong place.
  const help = commandsUnder(first).length > 0 ? `covault ${first} --help` : "covault --help";
  fail(new CliError("usage", "There is no such command.", `See \`${help}\`.`));
}

function isHelpFlag(word: string): boolean {
  return word === "--help" || word === "-h";
}

function commandsUnder(prefix: string): NamedCommand[] {
  return COMMANDS.filter(([name]) => name.startsWith(`${prefix} `));
}

function summaries(commands: NamedCommand[]): string {
  return columns(commands.map(([name, { summary }]) => [`  ${name.padEnd(22)}`, summary]));
}

function overallHelp(): string {
  const sections = SECTIONS.map(({ title, remark, commands }) => {
    const heading = remark ? `${title} (${remark})` : title;
    return `${heading}\n${summaries(Object.entries(commands))}`;
  });
  const parts = ["usage: covault COMMAND [OPTIONS]", ...sections, "`covault COMMAND --help` says more.", EXIT_HELP];
  return parts.join("\n\n");
}
