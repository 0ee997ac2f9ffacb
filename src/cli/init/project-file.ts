// Reads one of a project's files, and replaces it in the form in which it was saved.
import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmdirSync,
  rmSync,
  statSync,
} from "node:fs";
import { basename, dirname, join, relative, sep } from "node:path";
import { type Decoded, decodeText, UnreadableFile } from "../../importers/text.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import { CliError } from "../framework/errors.ts";
import type { Project } from "./project.ts";

const MAX_BYTES = 2 ** 20;
const NEW_FILE_MODE = 0o644;
const BYTE_ORDER_MARK = /^(efbbbf|fffe|feff)/;

export interface ProjectFile extends Decoded {
  /** From the project's folder. */
  name: string;
  /** With every symbolic link followed. */
  path: string;
  /** Undefined if the file does not exist yet. */
  bytes: Buffer | undefined;
}

/** A file that does not exist reads as empty. */
export function readProjectFile(folder: string, name: string): ProjectFile {
  const path = followLinks(join(folder, name));
  // Other projects may share such a file, and a cloned repository must not choose what we send or overwrite.
  if (!path.startsWith(join(folder, sep))) throw new UnreadableFile("It is a link that leads out of this folder.");
  if (/(^|[\\/])\.git([\\/]|$)/i.test(relative(folder, path))) throw new UnreadableFile("It is among git's own files.");
  if (!existsSync(path)) return { name, path, bytes: undefined, text: "", encoding: "utf-8" };

  const stats = statSync(path);
  if (!stats.isFile()) throw new UnreadableFile("It is not an ordinary file.");
  if (stats.size > MAX_BYTES) throw new UnreadableFile("It is over 1 MiB.");
  if (stats.nlink > 1) throw new UnreadableFile("It has another hard link, which would keep the old text.");
  const bytes = readFileSync(path);
  return { name, path, bytes, ...decodeText(bytes) };
}

function followLinks(path: string): string {
  const isThere = lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  return isThere ? realpathSync(path) : join(followLinks(dirname(path)), basename(path));
}

/** Does some work on one file. If the file cannot be read, this says so and returns undefined. */
export async function unlessUnreadable<Result>(
  project: Project,
  name: string,
  work: () => Result | Promise<Result>,
): Promise<Result | undefined> {
  try {
    return await work();
  } catch (error) {
    const { code, syscall, message } = error as NodeJS.ErrnoException;
    if (!(error instanceof UnreadableFile) && !syscall) throw error;
    project.warn(`${name} is left as it is. ${syscall ? `It cannot be used (${code}).` : message}`);
    return undefined;
  }
}

/** The file is replaced whole or not at all, and no copy is made of its old text. */
export async function replaceProjectFile(file: ProjectFile, text: string, modeIfNew = NEW_FILE_MODE): Promise<void> {
  const mode = existsSync(file.path) ? statSync(file.path).mode : modeIfNew;
  mkdirSync(dirname(file.path), { recursive: true });
  await writePrivateFile(file.path, (write) => {
    write(encodeLike(file, text));
    // This comes last, to leave an editor the least time in which to save.
    requireUnchanged(file);
  });
  chmodSync(file.path, mode & 0o777);
}

/** Also removes each folder that this leaves empty, but not the one that the file was read from. */
export function removeProjectFile({ name, path }: ProjectFile): void {
  rmSync(path);
  // A folder that a link leads to is not one that we made.
  if (!path.endsWith(join(sep, name))) return;
  let folder = dirname(path);
  for (let depth = name.split("/").length; depth > 1 && readdirSync(folder).length === 0; depth--) {
    rmdirSync(folder);
    folder = dirname(folder);
  }
}

function requireUnchanged({ name, path, bytes }: ProjectFile): void {
  const now = existsSync(path) ? readFileSync(path) : undefined;
  const isSame = now && bytes ? now.equals(bytes) : now === bytes;
  if (isSame) return;
  const hint = "Run `covault init` again. Nothing has been lost.";
  throw new CliError("conflict", `${name} has changed since it was read, so it was not rewritten.`, hint);
}

/** Gives the text the file's encoding, its byte-order mark and its line endings. */
function encodeLike({ bytes = Buffer.alloc(0), encoding }: ProjectFile, text: string): Buffer {
  const mark = BYTE_ORDER_MARK.test(bytes.toString("hex", 0, 3)) ? "\ufeff" : "";
  const whole = mark + withEndingsOf(new TextDecoder(encoding).decode(bytes), text);

  if (encoding === "utf-8") return Buffer.from(whole);
  if (encoding === "utf-16le") return Buffer.from(whole, "utf16le");
  if (encoding === "utf-16be") return Buffer.from(whole, "utf16le").swap16();
  const everyByte = Uint8Array.from({ length: 256 }, (_, byte) => byte);
  const alphabet = new TextDecoder(encoding).decode(everyByte, { stream: true });
  const codes = [...whole].map((char) => alphabet.indexOf(char));
  if (codes.includes(-1)) throw new UnreadableFile("Its encoding cannot hold the new text. Save it as UTF-8.");
  return Buffer.from(codes);
}

/** A line that was there keeps its ending, and a new one gets that of the first line. */
function withEndingsOf(old: string, text: string): string {
  const endings = new Map<string, string[]>();
  const parts = old.split(/(\r\n|\r|\n)/);
  for (let i = parts.length - 3; i >= 0; i -= 2) {
    const [line = "", ending = ""] = parts.slice(i, i + 2);
    if (!endings.has(line)) endings.set(line, []);
    endings.get(line)?.push(ending);
  }
  const lines = text.split("\n");
  const last = lines.pop();
  return lines.map((line) => line + (endings.get(line)?.pop() ?? parts[1] ?? "\n")).join("") + last;
}
