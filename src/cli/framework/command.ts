// What a command is. Its one definition drives the parsing of its command line, its --help and its reference.
import { parseArgs } from "node:util";
import { CliError, fail } from "./errors.ts";
import { columns, print } from "./output.ts";

export interface Option {
  /** What --help says of it. */
  text: string;
  /** What it takes, as in FILE. Without this it is a switch. */
  takes?: string;
  short?: string;
  /** It may be given more than once. */
  multiple?: true;
}

type Options = Record<string, Option>;

/** The parsed options: a list for one that may be repeated, text for one that takes a value, and true for a switch. */
export type Values<Given extends Options> = {
  [Name in keyof Given]?: Given[Name] extends { multiple: true }
    ? string[]
    : Given[Name] extends { takes: string }
      ? string
      : boolean;
};

export interface Command<Given extends Options = Options> {
  /** One line, without a full stop. */
  summary: string;
  /** As in `ENTRY [FIELD]` or `ENTRY...`. The number of arguments is checked against it. */
  args?: string;
  /** Further help. An indented paragraph is an example. */
  more?: string;
  options: Given;
  /** Options end at the first argument, which starts another program's command line. */
  wraps?: true;
  /** If it returns a number, that is the exit status. */
  run(options: Values<Given>, ...args: string[]): Promise<unknown>;
}

/** Defines a command. It does nothing but let TypeScript work out the type of `run`'s options. */
export function command<const Given extends Options>(definition: Command<Given>): Command {
  return definition as Command;
}

// Options that many commands share.
export const PROFILE = { profile: { takes: "NAME", text: "The saved profile to use" } } as const;
export const TIED = { tied: { text: "Use this folder's profile, and never fall back on the current one" } } as const;
export const JSON_OUTPUT = { json: { text: "Print JSON" } } as const;
export const JSON_AND_PROFILE = { ...JSON_OUTPUT, ...PROFILE } as const;
export const DATA_FOLDER = { data: { takes: "DIR", text: "The vault's data folder (default: .covault)" } } as const;

/** As in `covault get [OPTIONS] ENTRY [FIELD]`. */
export function usageOf(name: string, { args, wraps }: Command): string {
  return ["covault", name, "[OPTIONS]", wraps && "--", args].filter(Boolean).join(" ");
}

/** As in `-o, --out FILE`. */
export function optionUsage(name: string, { short, takes }: Option): string {
  const flags = short ? `-${short}, --${name}` : `--${name}`;
  return takes ? `${flags} ${takes}` : flags;
}

function helpOf(name: string, command: Command): string {
  const options = Object.entries(command.options).map(([long, option]) => [
    `  ${optionUsage(long, option)}`,
    option.text,
  ]);
  const parts = [`usage: ${usageOf(name, command)}`, `${command.summary}.`, command.more, columns(options)];
  return parts.filter(Boolean).join("\n\n");
}

/** Runs a command with the words that follow its name. A failure becomes a message and an exit status. */
export async function execute(name: string, command: Command, words: string[]): Promise<void> {
  try {
    const { values, args } = parse(name, command, words);
    if (values.help) return print(helpOf(name, command));

    const status = await command.run(values, ...args);
    if (typeof status === "number") process.exitCode = status;
  } catch (error) {
    fail(error, name);
  }
}

/** An unknown option is named in an error only if it looks like one, and not like a secret. */
const PLAUSIBLE_OPTION = /^[a-z-]{1,20}$/;

/** An error names an option and never repeats an argument, which may be a secret. */
function parse(name: string, command: Command, words: string[]): { values: Values<Options>; args: string[] } {
  const misuse = (problem: string): CliError =>
    new CliError("usage", problem, `usage: ${usageOf(name, command)}; see --help.`);
  const known: Options = { ...command.options, help: { short: "h", text: "" } };
  const values: Record<string, string | string[] | boolean> = {};
  const args: string[] = [];

  for (const token of tokenize(words, known)) {
    if (token.kind === "positional" && command.wraps) {
      args.push(...words.slice(token.index));
      break;
    }
    if (token.kind === "positional") args.push(token.value);
    if (token.kind !== "option") continue;

    const option = Object.hasOwn(known, token.name) ? known[token.name] : undefined;
    if (!option) {
      const mayBeNamed = PLAUSIBLE_OPTION.test(token.name);
      throw misuse(mayBeNamed ? `There is no option ${token.rawName}.` : "An option is unknown.");
    }

    // In `--url --force`, the second word is another option, and not the value of the first.
    const hasValue = token.value !== undefined && (token.inlineValue || !token.value.startsWith("--"));
    if (option.takes && !hasValue) throw misuse(`${token.rawName} takes ${option.takes}.`);
    if (!option.takes && hasValue) throw misuse(`${token.rawName} takes no value.`);

    if (option.multiple) {
      const earlier = (values[token.name] ?? []) as string[];
      values[token.name] = [...earlier, token.value ?? ""];
    } else {
      if (token.name in values) throw misuse(`${token.rawName} is given twice.`);
      values[token.name] = token.value ?? true;
    }
  }

  const declared = command.args?.split(" ") ?? [];
  const mandatory = declared.filter((word) => !word.startsWith("["));
  const firstMissing = mandatory[args.length];
  if (firstMissing && !values.help) throw misuse(`${firstMissing.replace("...", "")} is missing.`);

  const takesAnyNumber = command.args?.includes("...");
  if (args.length > declared.length && !takesAnyNumber) {
    throw misuse("There are too many arguments. A token or a value is never one: it comes from stdin or a prompt.");
  }
  return { values: values as Values<Options>, args };
}

/** Node only splits the words. Its strict mode is off, because its errors would quote them. */
function tokenize(words: string[], known: Options) {
  const options: Record<string, { type: "string" | "boolean"; short?: string }> = {};
  for (const [name, { takes, short }] of Object.entries(known)) {
    options[name] = { type: takes ? "string" : "boolean", ...(short && { short }) };
  }
  return parseArgs({ args: words, options, strict: false, tokens: true }).tokens;
}
