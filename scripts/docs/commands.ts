// Renders the page of commands from the CLI's table of commands.
import { SECTIONS, type Section } from "../../src/cli/commands/table.ts";
import { type Command, JSON_OUTPUT, optionUsage, PROFILE, usageOf } from "../../src/cli/framework/command.ts";
import { EXIT_HELP } from "../../src/cli/framework/errors.ts";
import { code, page, table } from "./markdown.ts";

const INTRODUCTION = `\`covault COMMAND --help\` prints the same text as this page. \`ENTRY\` is an entry's name, and \`AGENT\` is an agent's. If
it is all digits, it is an id. A result goes to stdout, and notes and errors go to stderr.

Many commands take these two options, and show them in their first line:

- \`--profile NAME\` chooses the saved [profile](../use-secrets.md#profiles) to use.
- \`--json\` prints the result as JSON.`;

const COMMON_OPTIONS: unknown[] = [PROFILE.profile, JSON_OUTPUT.json];

/** Options, settings, and anything with a slash or a star, which Markdown might take for its own marks. */
const LITERAL = /`.*?`|\{\{.*?\}\}|--[a-z][a-z-]*|\b[A-Z]+(?:_[A-Z]+)+\b|[\w:.,+]*[/*](?:[\w/*]*)/g;

export function commandsPage(): string {
  const contents = table(["Section", "Commands"], SECTIONS.map(contentsRow));
  const sections = SECTIONS.flatMap(sectionBlocks);
  return page("Commands", "src/cli/commands/table.ts", INTRODUCTION, EXIT_HELP, contents, ...sections);
}

function contentsRow({ title, commands }: Section): string[] {
  const links = Object.keys(commands).map((name) => `[${name}](#${name.replaceAll(" ", "-")})`);
  return [title, links.join(", ")];
}

function sectionBlocks({ title, remark, commands }: Section): string[] {
  const blocks = [`## ${title}`];
  if (remark) blocks.push(`With these commands, ${remark}.`);
  for (const [name, command] of Object.entries(commands)) blocks.push(...commandBlocks(name, command));
  return blocks;
}

function commandBlocks(name: string, command: Command): string[] {
  const options = Object.entries(command.options);
  const own = options.filter(([, option]) => !COMMON_OPTIONS.includes(option));
  const common = options.filter(([, option]) => COMMON_OPTIONS.includes(option));

  const shown = common.map(([long, option]) => ` [${optionUsage(long, option).trim()}]`).join("");
  const usage = usageOf(name, command).replace(" [OPTIONS]", own.length > 0 ? `${shown} [OPTIONS]` : shown);
  const blocks = [`### ${name}`, `${prose(command.summary)}.`, codeBlock(usage)];

  for (const paragraph of command.more?.split("\n\n") ?? []) {
    const isExample = paragraph.startsWith(" ");
    blocks.push(isExample ? codeBlock(paragraph.replace(/^ {2}/gm, "")) : prose(paragraph));
  }

  const rows = own.map(([long, option]) => {
    const repeats = option.multiple ? " (may be repeated)" : "";
    return [code(optionUsage(long, option)), prose(option.text) + repeats];
  });
  if (rows.length > 0) blocks.push(table(["Option", "Meaning"], rows));
  return blocks;
}

function codeBlock(text: string): string {
  return ["```sh", text, "```"].join("\n");
}

/** Help is written for a terminal. This puts its literal words in backticks. */
function prose(text: string): string {
  return text.replace(LITERAL, (word) => (word.startsWith("`") ? word : code(word)));
}
