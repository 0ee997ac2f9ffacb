// Renders docs/commands.md from the CLI's table of commands.
import { SECTIONS, type Section } from "../../src/cli/commands/table.ts";
import { type Command, optionUsage, usageOf } from "../../src/cli/framework/command.ts";
import { EXIT_HELP } from "../../src/cli/framework/errors.ts";

const INTRODUCTION = `# Commands

<!-- Generated from src/cli/commands/table.ts by \`npm run docs\`. Edit the commands, not this page. -->

This page lists every command of \`covault\`. \`covault COMMAND --help\` prints the same text. [Concepts](concepts.md)
explains the terms, and [Covault for agents](agents.md) says how to install the command and give it a token.

\`ENTRY\` is an entry's name, and \`AGENT\` is an agent's. If it is all digits, it is an id. A result goes to stdout, and
notes and errors go to stderr.`;

/** Options, settings, and anything with a slash or a star, which Markdown might take for its own marks. */
const LITERAL = /\{\{.*?\}\}|--[a-z][a-z-]*|\b[A-Z]+(?:_[A-Z]+)+\b|[\w:.,+]*[/*](?:[\w/*]*)/g;

export function renderCommands(): string {
  const contents = ["| Section | Commands |", "| --- | --- |", ...SECTIONS.map(contentsRow)].join("\n");
  const blocks = [INTRODUCTION, EXIT_HELP, contents, ...SECTIONS.flatMap(sectionBlocks)];
  return `${blocks.join("\n\n")}\n`;
}

function contentsRow({ title, commands }: Section): string {
  const links = Object.keys(commands).map((name) => `[${name}](#${name.replaceAll(" ", "-")})`);
  return `| ${title} | ${links.join(", ")} |`;
}

function sectionBlocks({ title, remark, commands }: Section): string[] {
  const blocks = [`## ${title}`];
  if (remark) blocks.push(`With these commands, ${remark}.`);
  for (const [name, command] of Object.entries(commands)) blocks.push(...commandBlocks(name, command));
  return blocks;
}

function commandBlocks(name: string, command: Command): string[] {
  const blocks = [`### ${name}`, `${prose(command.summary)}.`, codeBlock(usageOf(name, command))];

  for (const paragraph of command.more?.split("\n\n") ?? []) {
    const isExample = paragraph.startsWith(" ");
    blocks.push(isExample ? codeBlock(paragraph.trim()) : prose(paragraph));
  }

  const rows = Object.entries(command.options).map(([long, option]) => {
    const repeats = option.multiple ? " (may be repeated)" : "";
    return `| \`${optionUsage(long, option)}\` | ${prose(option.text)}${repeats} |`;
  });
  if (rows.length > 0) blocks.push(["| Option | Meaning |", "| --- | --- |", ...rows].join("\n"));
  return blocks;
}

function codeBlock(text: string): string {
  return ["```sh", text, "```"].join("\n");
}

/** Help is written for a terminal. This puts its literal words in backticks. */
function prose(text: string): string {
  return text.replace(LITERAL, "`$&`");
}
