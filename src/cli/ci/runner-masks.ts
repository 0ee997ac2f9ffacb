// Tells the runner of GitHub Actions to hide values in the rest of the job's log.
//
// It is told with a line `::add-mask::VALUE`, which it reads from either of a step's streams. That line holds the secret,
// so it must go to the runner and nowhere else. It never goes to stdout, which a script may take for the value. It goes
// to stderr only if nothing has redirected that to a file, a variable or another program.
import { fstatSync, readFileSync, type Stats, statSync } from "node:fs";
import { MIN_MASKED_CHARS } from "../../protocol/mask/masker.ts";
import { notesWritten, writeToStderr } from "../framework/output.ts";
import { withSecretParts } from "../run/secret-parts.ts";

const STDOUT = 1;
const STDERR = 2;

/** Does nothing outside GitHub Actions. Await it before any of the values is written or handed on. */
export async function maskInRunner(values: readonly string[]): Promise<void> {
  if (process.env.GITHUB_ACTIONS !== "true" || !stderrGoesToRunner()) return;
  const secrets = values.flatMap(withSecretParts).filter((secret) => secret.length >= MIN_MASKED_CHARS);
  const lines = new Set(secrets.flatMap(linesOf));
  // The runner decodes %0A, %0D and %25.
  for (const line of lines) writeToStderr(`::add-mask::${line.replaceAll("%", "%25")}\n`);
  await notesWritten();
}

/** The runner masks its log a line at a time. Masking a line such as `}` would hide no secret, and spoil the log. */
function linesOf(secret: string): string[] {
  const lines = secret.split(/[\r\n]/).map((line) => line.trim());
  return lines.filter((line) => line.length >= MIN_MASKED_CHARS || /[\p{L}\p{N}]/u.test(line));
}

/** The runner gives a step two pipes. If the step has anything else, it has redirected them. */
function stderrGoesToRunner(): boolean {
  try {
    const step = stepProcess();
    const streamOf = (fd: number): Stats => (step ? statSync(`/proc/${step}/fd/${fd}`) : fstatSync(fd));
    const stderr = streamOf(STDERR);
    const isPipe = stderr.isFIFO() || stderr.isSocket();
    return isPipe && !isSame(stderr, streamOf(STDOUT)) && isSame(stderr, fstatSync(STDERR));
  } catch {
    return false;
  }
}

function isSame(one: Stats, other: Stats): boolean {
  return one.ino === other.ino && one.dev === other.dev;
}

/**
 * Returns the id of the process that the runner started for this step, which is usually a shell. GITHUB_ENV differs for
 * each step, so it is the furthest ancestor that has ours. Only Linux can tell: elsewhere this returns undefined.
 */
function stepProcess(): number | undefined {
  const mark = `GITHUB_ENV=${process.env.GITHUB_ENV}`;
  let step: number | undefined;
  let pid = process.ppid;
  while (pid > 0) {
    if (procFile(pid, "environ").split("\0").includes(mark)) step = pid;
    pid = Number(/^PPid:\s*(\d+)/m.exec(procFile(pid, "status"))?.[1] ?? 0);
  }
  return step;
}

function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    return "";
  }
}
