// Real processes, as a user would start them.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { temporaryFolder } from "./hosts.ts";

/** The environment of a shell in which no vault has been set up, and that is in no CI job. */
const cleanEnv = () =>
  Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(COVAULT_|LIBSQL_|npm_|GITHUB_|ACTIONS_|GITLAB_)/.test(name)),
  );

export function scratchFolder() {
  const folder = temporaryFolder();
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Returns the files under `folder` that name a listener or the proxy, or hold a key. */
export function filesWithTraces(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((item) => item.isFile());
  const paths = files.map((file) => join(file.parentPath, file.name));
  return paths.filter((path) => /127\.0\.0\.1|covault_stand_in|ghp_/.test(readFileSync(path, "latin1")));
}

/** Starts a program in a process group of its own, which ends with the test. */
export function launch(program, args, { env, input, cwd } = {}) {
  const child = spawn(program, args, { env: { ...cleanEnv(), ...env }, cwd, detached: true });
  const chunks = { stdout: [], stderr: [] };
  const text = (stream) => Buffer.concat(chunks[stream]).toString();
  for (const stream of ["stdout", "stderr"]) child[stream].on("data", (chunk) => chunks[stream].push(chunk));
  child.stdin.on("error", () => {});
  if (input !== null) child.stdin.end(input);
  onTestFinished(() => groupIsAlive(child.pid) && process.kill(-child.pid, "SIGKILL"));

  const done = once(child, "close").then(([status, signal]) => ({
    status: status ?? signal,
    stdout: text("stdout"),
    stderr: text("stderr"),
    bytes: Buffer.concat(chunks.stdout),
  }));

  /** Waits until the output matches, and returns the match. */
  async function printed(pattern, stream = "stdout") {
    let hasEnded = false;
    while (!pattern.test(text(stream))) {
      if (hasEnded) throw new Error(`never printed ${pattern}:\n${text("stdout")}\n${text("stderr")}`);
      const moreOutput = once(child[stream], "data");
      hasEnded = await Promise.race([moreOutput.then(() => false), done.then(() => true)]);
    }
    return pattern.exec(text(stream));
  }
  return { child, done, printed };
}

export function groupIsAlive(pid) {
  try {
    return process.kill(-pid, 0);
  } catch {
    return false;
  }
}
