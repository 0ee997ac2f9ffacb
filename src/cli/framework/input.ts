// Secrets come from stdin or a prompt. An argument would show in the list of processes and in the shell's history.
import { fromUtf8 } from "../../protocol/bytes.ts";
import { CliError } from "./errors.ts";

export async function readStdin(): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of process.stdin) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/**
 * Reads from a prompt that does not echo, or else all of stdin. A single line loses its line ending, which `echo` adds.
 * Text of several lines is a file, and keeps it: ssh refuses a key without one.
 */
export async function readSecret(what: string): Promise<string> {
  const text = process.stdin.isTTY ? await readFromPrompt(what) : await readFromPipe(what);
  if (text === "") throw new CliError("usage", `No ${what} was given.`, "Pipe it to stdin, or run this in a terminal.");
  return text;
}

async function readFromPrompt(what: string): Promise<string> {
  const { prompt } = await import("../../node/prompt.ts");
  const text = (await prompt(`Paste the ${what} (it is not shown): `, true)) ?? "";
  if (text.includes("\n")) throw new CliError("usage", `The ${what} has several lines.`, "Pipe it to stdin instead.");
  return text;
}

async function readFromPipe(what: string): Promise<string> {
  const bytes = await readStdin();
  try {
    const text = fromUtf8(bytes);
    const line = text.replace(/\r?\n$/, "");
    return line.includes("\n") ? text : line;
  } catch {
    throw new CliError("usage", `The ${what} is not UTF-8 text.`, "Encode binary data as base64 first.");
  }
}

/** Asks a yes-or-no question on the terminal. Enter alone gives `usualAnswer`. */
export async function confirm(question: string, usualAnswer = true): Promise<boolean> {
  const { prompt } = await import("../../node/prompt.ts");
  const answer = await prompt(`${question} ${usualAnswer ? "[Y/n]" : "[y/N]"} `, false);
  if (answer === undefined) throw new CliError("failed", "The question was not answered.");
  return answer.trim() === "" ? usualAnswer : /^y/i.test(answer.trim());
}
