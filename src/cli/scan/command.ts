// `covault scan`. src/protocol/scan.ts explains how it finds values that it is never shown.
import { createReadStream } from "node:fs";
import { join } from "node:path";
import { ApiError } from "../../client/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE } from "../framework/command.ts";
import { EXIT, fail } from "../framework/errors.ts";
import { note, print, printable, someOf } from "../framework/output.ts";
import { BinaryFile } from "./blocks.ts";
import { filesUnder, isInProfiles, projectFolder, type Walk } from "./files.ts";
import { counted, Progress } from "./progress.ts";
import type { Finding, Scanner } from "./scanner.ts";
import { stagedFiles } from "./staged.ts";
import { transcriptPaths } from "./transcripts.ts";

interface Source {
  path: string;
  read(): AsyncIterable<Uint8Array>;
}

export const scan = command({
  summary: "Find stored values in files and in coding agents' transcripts",
  args: "[PATH...]",
  more: `With no PATH, it looks in this project and in the transcripts. It finds the current values of the entries that
this token reaches, if they have ${LIMITS.scanMinChars} characters or more. The vault sees no text, and marks each match as leaked.

The exit status is 1 if it found anything, and 0 only if it finished and found nothing.`,
  options: { staged: { text: "Look in what is staged in git, as a pre-commit hook" }, ...JSON_AND_PROFILE },
  async run(options, ...paths) {
    const client = connect(options);
    const progress = new Progress();
    const skipped: string[] = [];
    let unreadCount = 0;
    const walk = {
      skipped: (path: string) => skipped.push(path),
      unreadable(path: string, error: unknown) {
        progress.erase();
        note(`${path} could not be read (${(error as NodeJS.ErrnoException).code ?? "git failed"}).`);
        unreadCount++;
      },
    };

    const sources = options.staged ? await stagedSources(paths, walk) : fileSources(paths, walk);
    const { shapes } = await client.scanShapes();
    if (shapes.length === 0) note(`This token reaches no secret of ${LIMITS.scanMinChars} characters or more.`);

    const { Scanner } = await import("./scanner.ts");
    const scanner = new Scanner(client, shapes);
    const refusal = await scanAll(scanner, sources, progress, walk);
    const findings = scanner.findings();
    progress.erase();
    showFindings(options, findings);

    if (skipped.length > 0) note(`Skipped as binary, a link or Covault's own: ${someOf(skipped, 3)}.`);
    if (scanner.narrowedShapes > 0) noteNarrowing(scanner.narrowedShapes, shapes.length);
    if (refusal) fail(refusal, "scan");
    const isComplete = !refusal && unreadCount === 0;
    const work = `${progress.describe()}, with ${counted(scanner.digestsSent, "digest")}`;
    const outcome = `Found ${findings.length === 0 ? "nothing" : counted(findings.length, "leak")} in ${work}.`;
    note(isComplete ? outcome : `The scan is incomplete. ${outcome}`, nextStep(options, findings));

    if (findings.length > 0) return EXIT.failed;
    // `fail` has set the status for a refusal.
    return refusal || isComplete ? undefined : EXIT.usage;
  },
});

function* fileSources(given: readonly string[], walk: Walk): Generator<Source> {
  const paths = given.length > 0 ? given : [projectFolder(), ...transcriptPaths(walk)];
  for (const path of filesUnder(paths, walk)) yield { path, read: () => createReadStream(path) };
}

async function stagedSources(pathspecs: readonly string[], walk: Walk): Promise<Source[]> {
  const top = projectFolder();
  const sources: Source[] = [];
  for (const file of await stagedFiles(pathspecs)) {
    if (isInProfiles(join(top, file.path))) walk.skipped?.(file.path);
    else sources.push(file);
  }
  return sources;
}

/** Goes on past a file that cannot be read. If the vault stops answering, it returns that error. */
async function scanAll(
  scanner: Scanner,
  sources: Iterable<Source>,
  progress: Progress,
  walk: Walk,
): Promise<ApiError | undefined> {
  async function scanOne({ path, read }: Source): Promise<void> {
    try {
      await scanner.scan(path, progress.watch(read()));
    } catch (error) {
      if (error instanceof ApiError) throw error;
      if (error instanceof BinaryFile) walk.skipped?.(path);
      else walk.unreadable(path, error);
    }
  }

  try {
    for (const source of sources) await scanOne(source);
    await scanner.flush();
    return undefined;
  } catch (error) {
    if (error instanceof ApiError) return error;
    throw error;
  }
}

function showFindings(options: { json?: boolean }, findings: readonly Finding[]): void {
  if (options.json) {
    const places = findings.map(({ file, line, entry_id, field }) => ({ file, line, entry_id, field }));
    print(JSON.stringify(places, null, 2));
    return;
  }
  for (const { file, line, entry_name, field } of findings) {
    print(printable(`${file}:${line} holds ${entry_name}/${field}`));
  }
}

function noteNarrowing(narrowed: number, all: number): void {
  note(
    `Much of this text resembles ${narrowed} of the ${all} shapes of value. From part of the way through, those were ` +
      "looked for only where set off, as by quotes or an equals sign.",
    "To look for them everywhere, scan fewer files at a time.",
  );
}

function nextStep(options: { staged?: boolean }, findings: readonly Finding[]): string | undefined {
  if (findings.length === 0) return undefined;
  if (options.staged) return "Put a cvt:// reference in place of each value, and stage the file again.";
  return "Change each secret at its service, and store the new value. `covault leaks` shows an admin what is left.";
}
