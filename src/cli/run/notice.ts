// Tells the user something while the command is running. A line of ours would wreck the display of a program that
// draws its own, such as an editor or a coding agent, so then the text goes to the window's title and a notification.
import { spawnSync } from "node:child_process";
import { isatty } from "node:tty";
import { note, printable } from "../framework/output.ts";

const STDERR = 2;
const BELL = "\x07";
const SAVE_TITLE = "\x1b[22;2t";
const RESTORE_TITLE = "\x1b[23;2t";

/** A program turns on the alternate screen or bracketed paste when it takes the terminal over. `h` is on, `l` off. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: it matches an escape sequence.
const TAKEOVER = /\x1b\[\?(47|1047|1049|2004)([hl])/g;
const LONGEST_TAKEOVER_CHARS = 8;

/** Set while the command is on a pseudo-terminal. Ours is then always raw, so only the output shows what it is doing. */
let relayed: { modes: Set<string>; tail: string } | undefined;

/** Returns the function to call with each piece of what the command writes to its pseudo-terminal. */
export function watchPseudoTerminal(): (output: string) => void {
  const state = { modes: new Set<string>(), tail: "" };
  relayed = state;
  return (output) => {
    const text = state.tail + output;
    for (const [, mode = "", setting] of text.matchAll(TAKEOVER)) {
      if (setting === "h") state.modes.add(mode);
      else state.modes.delete(mode);
    }
    state.tail = text.slice(-LONGEST_TAKEOVER_CHARS);
  };
}

/** Returns the function to call once the text no longer holds. */
export function showNotice(text: string): () => void {
  const isTerminal = isatty(STDERR);
  const line = `covault: ${printable(text)}`;
  if (isTerminal && commandDrawsScreen()) {
    process.stderr.write(`${SAVE_TITLE}\x1b]2;${line}${BELL}\x1b]9;${line}${BELL}${BELL}`);
    return () => process.stderr.write(RESTORE_TITLE);
  }
  // On a raw terminal, a line feed does not return to the first column.
  if (isTerminal && relayed) process.stderr.write(`${line}\r\n`);
  else note(text);
  return () => undefined;
}

function commandDrawsScreen(): boolean {
  if (relayed) return relayed.modes.size > 0;
  // The command shares our terminal. One that draws reads each key as it is typed, and not whole lines.
  const { stdout } = spawnSync("stty", ["-a"], { stdio: [STDERR, "pipe", "ignore"], encoding: "utf8", env: {} });
  return /(^|\s)-icanon\b/.test(stdout ?? "");
}
