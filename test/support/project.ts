// A project's folder, in which a test runs `covault init`.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { spawn } from "@lydell/node-pty";
import { expect, onTestFinished } from "vitest";
import { CLI, cliFor } from "./cli.ts";
import { groupIsAlive } from "./commands.ts";
import { ok } from "./vault.ts";

export const PAIRING_CODE = /\b[A-Z]{4}-[A-Z]{4}\b/;

/** `files` has the content of each by its name. The folder is in a home of its own, with no token anywhere. */
export function projectWith(vault, name, files = {}) {
  const cli = cliFor(vault);
  const folder = join(cli.home, name);
  const project = {
    home: cli.home,
    folder,
    path: (file) => resolve(folder, file),
    read: (file, encoding = "utf8") => readFileSync(project.path(file), encoding),
    start: (args, options) => cli.start(args, { cwd: folder, ...options }),
    covault: (args, options) => project.start(args, options).done,

    write(file, content) {
      mkdirSync(dirname(project.path(file)), { recursive: true });
      writeFileSync(project.path(file), content);
    },

    /** The files in the home folder, the project's among them, that hold the text. */
    filesHolding(text) {
      const paths = readdirSync(cli.home, { recursive: true }).map((file) => join(cli.home, file));
      return paths.filter((path) => statSync(path).isFile() && readFileSync(path).includes(text));
    },

    /** Starts `covault init`, and waits until it shows a code. */
    beginInit: ({ flags = [], ...options } = {}) =>
      project.begin(["init", "--url", vault.url, "--yes", ...flags], options),

    async begin(args, options) {
      const running = project.start(args, options);
      const [code] = await running.printed(PAIRING_CODE);
      return { ...running, code };
    },

    /** Approves a pairing as the console proposes, unless `choose` makes another approval from what it shows. */
    async approve({ code, done }, choose = () => ({})) {
      const shown = ok(await vault.get(`/api/pairings/${code}`));
      const withhold = shown.entries.filter((entry) => entry.withhold).map(({ name }) => name);
      const approved = ok(await vault.signed("POST", `/api/pairings/${code}/approve`, { withhold, ...choose(shown) }));
      return { shown, ...approved, ...(await done) };
    },

    async init(options, choose) {
      const result = await project.approve(await project.beginInit(options), choose);
      expect(result.status, result.stderr).toBe(0);
      return result;
    },

    /** Runs a command that asks for a lease, and grants it. */
    async underLease(args, options) {
      const running = project.start(args, options);
      await running.printed(/Waiting for a tap/, "stderr");
      const [request] = ok(await vault.get("/api/requests?status=pending"));
      const entries = ok(await vault.get("/api/entries"));
      const entry_ids = entries.filter(({ name }) => request.entries.includes(name)).map(({ id }) => id);
      ok(await vault.signed("POST", `/api/requests/${request.id}/approve`, { entry_ids }));
      return running.done;
    },
  };
  mkdirSync(folder);
  for (const [file, content] of Object.entries(files)) project.write(file, content);
  return project;
}

/** Starts `covault` on a terminal. `answer` waits for a text that has not been shown before, and types the keys. */
export function atTerminal(project, args) {
  const env = { HOME: project.home, PATH: process.env.PATH, COVAULT_TIMEOUT: "600" };
  const script = '"$@"; echo "ended $?"; read';
  const pty = spawn("bash", ["-c", script, "bash", CLI, ...args], { cols: 300, cwd: project.folder, env });
  onTestFinished(() => groupIsAlive(pty.pid) && process.kill(-pty.pid, "SIGKILL"));
  let screen = "";
  pty.onData((text) => {
    screen += text;
  });
  return async function answer(text, keys = "") {
    await expect.poll(() => screen).toContain(text);
    pty.write(keys);
    return screen;
  };
}
