// What Node calls a pipe to a child is a socket, and on Linux `echo > /dev/stderr` fails on a socket. Node can only get a
// real pipe from `mkfifo`, which costs a fork, so they are made by the batch. Each is used once, and has no name by then.
import {
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  rmSync,
  unlinkSync,
} from "node:fs";
import { Socket } from "node:net";

interface Pipe {
  read: number;
  write: number;
}

export interface Output {
  /** Keeps this process alive only after `ref()`, since the child may never start. */
  reader: Socket;
  write: number;
}

const BATCH = 64;

export const stockFolder = (): string => `/dev/shm/covault-pipes-${process.geteuid?.()}`;

/** Pipes for stdout and stderr. Streams that end in one place share one, which keeps their lines in order. */
export function outputPipes(): Output[] | undefined {
  if (process.platform !== "linux") return undefined;
  const [out, err] = [fstatSync(1), fstatSync(2)];
  const pipes = openPipes(out.ino === err.ino && out.dev === err.dev ? 1 : 2, stockFolder());
  return pipes?.map(({ read, write }) => ({ reader: new Socket({ fd: read, writable: false }).unref(), write }));
}

/** From the folder `stock`, or else made to order. Gives undefined where neither can be done. */
export function openPipes(count: number, stock: string): Pipe[] | undefined {
  const pipes: Pipe[] = [];
  const takeFrom = (folder: string): boolean => {
    for (const name of readdirSync(folder)) {
      const pipe = claim(`${folder}/${name}`);
      if (pipe && pipes.push(pipe) === count) return true;
    }
    return false;
  };
  const fromStock = (): boolean => isOursAlone(stock) && (takeFrom(stock) || (make(stock, BATCH) && takeFrom(stock)));
  const toOrder = (): boolean => {
    const folder = mkdtempSync(`${process.getBuiltinModule("node:os").tmpdir()}/covault-`);
    try {
      return make(folder, count) && takeFrom(folder);
    } finally {
      rmSync(folder, { recursive: true });
    }
  };
  return succeeds(fromStock) || succeeds(toOrder) ? pipes : undefined;
}

/** Anyone can make a folder of that name first, and would then see the output before it is masked. */
function isOursAlone(folder: string): boolean {
  if (!lstatSync(folder, { throwIfNoEntry: false })) mkdirSync(folder, 0o700);
  const { uid, mode } = lstatSync(folder);
  return uid === process.geteuid?.() && mode === (constants.S_IFDIR | 0o700);
}

function make(folder: string, count: number): boolean {
  const batch = `${process.pid}-${process.hrtime.bigint()}`;
  const paths = Array.from({ length: count }, (_, i) => `${folder}/${batch}-${i}`);
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  return spawnSync("mkfifo", ["-m", "600", "--", ...paths], { stdio: "ignore", env: {} }).status === 0;
}

/** Several runs may open the same pipe. It belongs to the one that unlinks it, since no name is made twice. */
function claim(path: string): Pipe | undefined {
  let read: number | undefined;
  let write: number | undefined;
  try {
    read = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    if (!fstatSync(read).isFIFO()) throw new Error("not a pipe");
    write = openSync(path, constants.O_WRONLY);
    unlinkSync(path);
    return { read, write };
  } catch {
    for (const end of [read, write]) if (end !== undefined) closeSync(end);
    return undefined;
  }
}

function succeeds(work: () => boolean): boolean {
  try {
    return work();
  } catch {
    return false;
  }
}
