import { parseArgs } from "node:util";
import { CliError, fail } from "./errors.ts";
import { columns, print } from "./output.ts";

interface Option {
  text: string;
  /** What it takes, as in FILE. Without one it is a switch. */
  takes?: string;
  short?: string;
  multiple?: true;
}

type Options = Record<string, Option>;

export type Values<Given extends Options> = {
  [Name in keyof Given]?: Given[Name] extends { multiple: true }
    ? string[]
    : Given[Name] extends { takes: string }
      ? string
      : boolean;
};

export interface Command<Given extends Options = Options> {
  summary: string;
  /** As in `ENTRY [FIELD]` or `ENTRY...`. The number of arguments is checked against it. */
  args?: string;
  more?: string;
  options: Given;
  /** Options end at the first argument, which starts another program's command line. */
  wraps?: true;
  /** May give an exit status. */
  run(options: Values<Given>, ...args: string[]): Promise<unknown>;
}

export function command<const Given extends Options>(definition: Command<Given>): Command {
  return definition as Command;
}

export const PROFILE = { profile: { takes: "NAME", text: "The saved profile to use" } } as const;
export const JSON_OUTPUT = { json: { text: "Print JSON" } } as const;
export const READING = { ...JSON_OUTPUT, ...PROFILE } as const;

function usageOf(name: string, { args, wraps }: Command): string {
  return ["usage: covault", name, "[OPTIONS]", wraps && "--", args].filter(Boolean).join(" ");
}

function helpOf(name: string, command: Command): string {
  const options = Object.entries(command.options).map(([long, { short, takes, text }]) => [
    `  ${short ? `-${short}, ` : ""}--${long}${takes ? ` ${takes}` : ""}`,
    text,
  ]);
  return [usageOf(name, command), `${command.summary}.`, command.more, columns(options)].filter(Boolean).join("\n\n");
}

export async function execute(name: string, command: Command, words: string[]): Promise<void> {
  try {
    const { values, args } = parse(name, command, words);
    const status = values.help ? print(helpOf(name, command)) : await command.run(values, ...args);
    if (typeof status === "number") process.exitCode = status;
  } catch (error) {
    fail(error, name);
  }
}

/** An error names an option and never repeats an argument, which may be a secret. */
function parse(name: string, command: Command, words: string[]): { values: Values<Options>; args: string[] } {
  const misuse = (problem: string): CliError =>
    new CliError("usage", problem, `${usageOf(name, command)}; see --help.`);
  const known: Options = { ...command.options, help: { short: "h", text: "" } };
  const options = Object.fromEntries(
    Object.entries(known).map(([long, { takes, short }]) => [
      long,
      { type: takes ? "string" : "boolean", ...(short && { short }) } as const,
    ]),
  );
  const values: Record<string, string | string[] | boolean> = {};
  const args: string[] = [];
  for (const token of parseArgs({ args: words, options, strict: false, tokens: true }).tokens) {
    if (token.kind === "positional" && command.wraps) {
      args.push(...words.slice(token.index));
      break;
    }
    if (token.kind === "positional") args.push(token.value);
    if (token.kind !== "option") continue;
    const option = Object.hasOwn(known, token.name) ? known[token.name] : undefined;
    if (!option)
      throw misuse(
        /^[a-z-]{1,20}$/.test(token.name) ? `There is no option ${token.rawName}.` : "An option is unknown.",
      );
    const lacking = token.value === undefined || (!token.inlineValue && token.value.startsWith("--"));
    if (Boolean(option.takes) === lacking) throw misuse(`${token.rawName} takes ${option.takes ?? "no value"}.`);
    if (!option.multiple && token.name in values) throw misuse(`${token.rawName} is given twice.`);
    const earlier = (values[token.name] ?? []) as string[];
    values[token.name] = option.multiple ? [...earlier, token.value ?? ""] : (token.value ?? true);
  }

  const wanted = command.args?.split(" ") ?? [];
  const missing = wanted.filter((word) => !word.startsWith("["))[args.length];
  if (missing && !values.help) throw misuse(`${missing.replace("...", "")} is missing.`);
  if (args.length > wanted.length && !command.args?.includes("...")) {
    throw misuse("There are too many arguments. A token or a value is never one: it comes from stdin or a prompt.");
  }
  return { values: values as Values<Options>, args };
}

export function required(value: string | undefined, option: string): string {
  if (!value) throw new CliError("usage", `${option} is required.`, "See --help.");
  return value;
}

export function wholeNumber(text: string, what: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new CliError("usage", `${what} must be a whole number.`, "See --help.");
  return Number(text);
}
