// A project's folder, in which a test runs `covault init`.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { cliFor } from "./cli.ts";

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
    async beginInit(options) {
      const running = project.start(["init", "--url", vault.url, "--yes"], options);
      const [code] = await running.printed(PAIRING_CODE);
      return { ...running, code };
    },
  };
  mkdirSync(folder);
  for (const [file, content] of Object.entries(files)) project.write(file, content);
  return project;
}
