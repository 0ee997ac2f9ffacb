import { fromUtf8 } from "../../protocol/bytes.ts";
import { CliError } from "./errors.ts";

export async function readStdin(): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of process.stdin) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** From a prompt that does not echo, or else all of stdin less one final line ending. */
export async function readSecret(what: string): Promise<string> {
  let text: string;
  if (process.stdin.isTTY) {
    text = await (await import("../../node/prompt.ts")).prompt(`Paste the ${what} (it is not shown): `, true);
  } else {
    const bytes = await readStdin();
    try {
      text = fromUtf8(bytes).replace(/\r?\n$/, "");
    } catch {
      throw new CliError("usage", `The ${what} is not UTF-8 text.`, "Encode binary data as base64 first.");
    }
  }
  if (text === "") throw new CliError("usage", `No ${what} was given.`, "Pipe it to stdin, or run this in a terminal.");
  return text;
}
