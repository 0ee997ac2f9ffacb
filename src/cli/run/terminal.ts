// Runs the command on a pseudo-terminal, so that it stays interactive while its output is masked. Our own terminal is
// in raw mode meanwhile: keys go to the command as they are, and the pseudo-terminal does the echoing and editing.
import { spawnSync } from "node:child_process";
import { accessSync, closeSync, constants, existsSync, openSync, readFileSync, readSync, statSync } from "node:fs";
import { Socket } from "node:net";
import { delimiter, resolve } from "node:path";
import { isatty } from "node:tty";
import type { IPty, spawn as spawnOnPty } from "@lydell/node-pty";
import { Masker, Patterns } from "../../protocol/mask/masker.ts";
import { type Ending, endingOf, type Launch } from "./child.ts";
import { atEndOfRun, ENDING_SIGNALS } from "./cleanup.ts";
import { privateFolder } from "./files.ts";
import { copyMasked, PAUSE_MS, reportCopies } from "./masked-output.ts";
import { screen } from "./screen.ts";
import { makeNamedPipes, openBothEnds, type Pipe, writerTo } from "./stdio.ts";

/** On Unix the package has these as well, though its types leave them out. */
type Pty = IPty & { fd: number; ptsName: string; setEncoding(encoding: BufferEncoding): void };

const CTRL_C = 0x03;
const CTRL_Z = 0x1a;
/** Long enough for a program to have begun waiting for SIGCONT. */
const CONTINUE_AFTER_MS = 300;
/** More than a pseudo-terminal holds. The bound is for a background process that never stops writing. */
const MAX_UNREAD_BYTES = 256 * 1024;

/** Runs the command to its end. Returns undefined, with nothing started, if it has to go through pipes instead. */
export async function runOnTerminal(launch: Launch): Promise<Ending | undefined> {
  if (process.platform === "win32" || !isInForeground() || !canRun(launch)) return undefined;
  const nodePty = await import("@lydell/node-pty").catch(() => undefined);
  if (!nodePty) return undefined;

  const leaveRawMode = enterRawMode();
  const started = start(nodePty.spawn, launch);
  if (!started) {
    leaveRawMode();
    return undefined;
  }
  const { pty, stderrPipe } = started;

  const patterns = new Patterns(launch.secretsToMask);
  const finishOutput = showOutput(pty, new Masker(patterns));
  const keyboard = relayKeyboard(pty);
  const exited = exitOf(pty).finally(() => {
    finishOutput();
    process.stdin.unpipe().pause();
    leaveRawMode();
    if (stderrPipe) closeSync(stderrPipe.write);
  });

  const fromStderr = stderrPipe && new Socket({ fd: stderrPipe.read, writable: false });
  const copies = fromStderr ? [await copyMasked(fromStderr, process.stderr, () => new Masker(patterns), exited)] : [];
  const ending = await exited;
  return { ...ending, status: reportCopies(copies, ending.status), sawCtrlC: keyboard.sawCtrlC };
}

/** A background job would be stopped if it changed the terminal's mode or read from it. */
function isInForeground(): boolean {
  if (process.platform === "linux") {
    const stat = readFileSync("/proc/self/stat", "utf8");
    const fieldsAfterName = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    const [, , group, , , foregroundGroup] = fieldsAfterName;
    return group === foregroundGroup;
  }
  const { stdout } = spawnSync("ps", ["-o", "stat=", "-p", String(process.pid)], { encoding: "utf8", env: {} });
  return Boolean(stdout?.includes("+"));
}

/** The package cannot tell us that a program failed to start, so such a program is left to the pipes, which can. */
function canRun({ program, env }: Launch): boolean {
  const folders = program.includes("/") ? [""] : (env.PATH?.split(delimiter) ?? []);
  return folders.some((folder) => {
    try {
      const path = resolve(folder, program);
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}

/** Returns undefined if no pseudo-terminal or pipe can be had. */
function start(spawn: typeof spawnOnPty, { program, args, env }: Launch): { pty: Pty; stderrPipe?: Pipe } | undefined {
  // Only with this encoding does Backspace erase the whole of a character such as é, and not just its last byte.
  const options = { env, cols: process.stdout.columns, rows: process.stdout.rows, encoding: "utf8" };
  try {
    if (isatty(2)) return { pty: spawn(program, args, options) as Pty };

    // The package puts all three streams on the terminal, so a shell moves stderr to a pipe, and then becomes the
    // command. bash is preferred because dash drops variables with names such as `a.b`. With -p it reads no start-up file.
    const [path = ""] = makeNamedPipes(privateFolder(), 1);
    const stderrPipe = openBothEnds(path);
    const shell = existsSync("/bin/bash") ? "/bin/bash" : "/bin/sh";
    const flags = shell === "/bin/bash" ? "-pc" : "-c";
    const pty = spawn(shell, [flags, 'exec "$@" 2>"$0"', path, program, ...args], options) as Pty;
    return { pty, stderrPipe };
  } catch {
    return undefined;
  }
}

/** Passes signals and the window's size on until the command exits. It has its own session, so it gets none without us. */
async function exitOf(pty: Pty): Promise<Ending> {
  const relay = (signal: NodeJS.Signals): void => pty.kill(signal);
  function resize(): void {
    try {
      pty.resize(process.stdout.columns, process.stdout.rows);
    } catch {
      // The window has no size, or the command has just closed its terminal.
    }
  }

  for (const signal of ENDING_SIGNALS) process.on(signal, relay);
  process.stdout.on("resize", resize);
  const { exitCode, signal } = await new Promise<{ exitCode: number; signal?: number }>((done) => pty.onExit(done));
  process.stdout.off("resize", resize);
  for (const signal of ENDING_SIGNALS) process.off(signal, relay);
  return endingOf(exitCode, signal);
}

/** Copies the command's output to our terminal through the masker. Returns the function to call once it has exited. */
function showOutput(pty: Pty, masker: Masker): () => void {
  // A write to a terminal blocks, which holds the command back. It fails only if the terminal has gone.
  process.stdout.on("error", () => undefined);
  screen.hasPseudoTerminal = true;
  function write(masked: Uint8Array): void {
    process.stdout.write(masked);
    screen.follow(masked);
  }
  const pause = setTimeout(() => write(masker.release()), PAUSE_MS);
  function show(bytes: Buffer): void {
    write(masker.push(bytes));
    pause.refresh();
  }
  // Latin-1 has one character for each byte, so output that is not UTF-8 passes unchanged.
  pty.setEncoding("latin1");
  pty.onData((text) => show(Buffer.from(text, "latin1")));

  // When the command's end of the terminal closes, Node takes that for the end of the output, though some may be
  // unread. So we hold that end open too, and read what is left ourselves when the command exits.
  const commandEnd = openSync(pty.ptsName, constants.O_RDWR | constants.O_NOCTTY);
  process.once("SIGCHLD", () => {
    show(unreadOutput(pty));
    closeSync(commandEnd);
  });

  return () => {
    clearTimeout(pause);
    write(masker.end());
  };
}

function unreadOutput(pty: Pty): Buffer {
  const bytes = Buffer.alloc(MAX_UNREAD_BYTES);
  let length = 0;
  try {
    let count: number;
    do {
      count = readSync(pty.fd, bytes, length, bytes.length - length, null);
      length += count;
    } while (count > 0);
  } catch {
    // The read fails with EAGAIN when nothing is left.
  }
  return bytes.subarray(0, length);
}

function relayKeyboard(pty: Pty): { sawCtrlC: boolean } {
  const keyboard = { sawCtrlC: false };
  process.stdin.on("data", (keys: Buffer) => {
    keyboard.sawCtrlC ||= keys.includes(CTRL_C);
    // The system never suspends the leader of a session. A program that thinks it was suspended would wait for good.
    if (keys.includes(CTRL_Z)) setTimeout(() => pty.kill("SIGCONT"), CONTINUE_AFTER_MS).unref();
  });

  // The package's own `write` blocks. In a long paste, we would wait for a command that is waiting for us to read.
  const toCommand = writerTo(pty.fd);
  toCommand.on("error", () => undefined);
  process.stdin.pipe(toCommand);
  return keyboard;
}

/** Returns the function that puts the terminal back as it was. */
function enterRawMode(): () => void {
  const restore = (): void => {
    process.stdin.setRawMode(false);
  };
  // This fails only if the terminal has gone.
  process.stdin.on("error", () => undefined);
  atEndOfRun(restore);
  process.stdin.setRawMode(true);
  // Node's raw mode still turns each line feed into a new line, which would misplace a full-screen program's cursor.
  spawnSync("stty", ["-opost"], { stdio: ["inherit", "ignore", "ignore"], env: {} });
  return restore;
}
