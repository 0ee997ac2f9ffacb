// Puts a value on the clipboard through the system's own program. The value goes to its stdin, since an argument would
// show in the list of processes.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, isAbsolute, join } from "node:path";
import { CliError } from "./errors.ts";
import { inheritableEnvironment } from "./own-secrets.ts";

interface Program {
  name: string;
  args?: string[];
  /** The variable that names the display without which it cannot work. */
  needs?: string;
  env?: Record<string, string>;
  /** It reads its input in the console's code page, and would garble anything else. */
  asciiOnly?: true;
}

const PROGRAMS: readonly Program[] = [
  { name: "pbcopy", env: { LC_ALL: "en_US.UTF-8" } },
  { name: "wl-copy", args: ["--type", "text/plain"], needs: "WAYLAND_DISPLAY" },
  { name: "xclip", args: ["-selection", "clipboard"], needs: "DISPLAY" },
  { name: "xsel", args: ["--clipboard", "--input"], needs: "DISPLAY" },
  { name: "clip.exe", asciiOnly: true },
];

const TIMEOUT_MS = 10_000;

export type Copy = (value: string) => Promise<void>;

/** Throws if there is no clipboard. Call it before fetching a value, so that none is recorded as seen for nothing. */
export function findClipboard(): Copy {
  // A relative folder on PATH would let the working folder supply the program.
  const folders = (process.env.PATH ?? "").split(delimiter).filter(isAbsolute);
  for (const program of PROGRAMS) {
    if (program.needs && !process.env[program.needs]) continue;
    const path = folders.map((folder) => join(folder, program.name)).find(existsSync);
    if (path) return (value) => copyWith(program, path, value);
  }
  const hint = "--copy needs pbcopy, clip.exe, or a desktop with wl-copy, xclip or xsel.";
  throw new CliError("failed", "There is no clipboard program here.", hint);
}

async function copyWith({ name, args = [], env, asciiOnly }: Program, path: string, value: string): Promise<void> {
  if (asciiOnly && /\P{ASCII}/u.test(value)) {
    throw new CliError("failed", `${name} would garble this value, which is not ASCII.`, "Copy it from the console.");
  }

  // Some of these programs stay behind to serve the clipboard, so they get neither our token nor our output.
  const child = spawn(path, args, {
    env: { ...inheritableEnvironment(), ...env },
    stdio: ["pipe", "ignore", "ignore"],
  });
  const timer = setTimeout(() => child.kill("SIGKILL"), TIMEOUT_MS);
  const succeeded = await new Promise<boolean>((resolve) => {
    child.on("exit", (status) => resolve(status === 0));
    child.on("error", () => resolve(false));
    child.stdin.on("error", () => resolve(false));
    child.stdin.end(value);
  });
  clearTimeout(timer);
  if (!succeeded) throw new CliError("failed", `${name} failed, so nothing was copied.`, "Check that it works alone.");
}
