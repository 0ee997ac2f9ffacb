// Tells the user something while the command is running. A line of ours would wreck the display of a program that
// draws its own, such as an editor or a coding agent, so then the text goes to the window's title and a notification.
import { spawnSync } from "node:child_process";
import { isatty } from "node:tty";
import { note, noteLine } from "../framework/output.ts";
import { atEndOfRun } from "./cleanup.ts";
import { screen } from "./screen.ts";

const STDERR = 2;
const BELL = "\x07";
const SAVE_TITLE = "\x1b[22;2t";
const RESTORE_TITLE = "\x1b[23;2t";

/** Returns the function to call once the text no longer holds. */
export function showNotice(text: string): () => void {
  if (!isatty(STDERR)) {
    note(text);
    return () => undefined;
  }

  let isInTitle = false;
  function show(): void {
    const line = noteLine(text);
    isInTitle = commandDrawsScreen();
    if (isInTitle) process.stderr.write(`${SAVE_TITLE}\x1b]2;${line}${BELL}\x1b]9;${line}${BELL}${BELL}`);
    // On a raw terminal, a line feed does not return to the first column.
    else if (screen.hasPseudoTerminal) process.stderr.write(`${line}\r\n`);
    else note(text);
  }
  function remove(): void {
    if (isInTitle) process.stderr.write(RESTORE_TITLE);
    isInTitle = false;
  }

  screen.whenClear(show);
  atEndOfRun(() => {
    screen.whenClear(remove);
    screen.stopWaiting();
  });
  return () => screen.whenClear(remove);
}

function commandDrawsScreen(): boolean {
  if (screen.hasPseudoTerminal) return screen.isTakenOver;
  // The command shares our terminal. One that draws reads each key as it is typed, and not whole lines.
  const { stdout } = spawnSync("stty", ["-a"], { stdio: [STDERR, "pipe", "ignore"], encoding: "utf8", env: {} });
  return /(^|\s)-icanon\b/.test(stdout ?? "");
}
