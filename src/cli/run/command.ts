// `covault run`: resolves the references in an environment, and starts a command with it.
import { connect } from "../connection/connect.ts";
import { command, PROFILE } from "../framework/command.ts";
import { notesWritten } from "../framework/output.ts";
import { runChild } from "./child.ts";
import { cleanUp } from "./cleanup.ts";
import { childEnvironment } from "./environment.ts";
import { replaceOutputStreams } from "./stdio.ts";

export const run = command({
  summary: "Run a command with secrets in its environment, and mask them in its output",
  args: "COMMAND [ARGUMENT...]",
  wraps: true,
  more: `Each variable whose value is cvt://ENTRY/FIELD gets that field's value. If any fails, the command does not start.
With cvt+file://ENTRY/FIELD it gets the path of a private file that holds the value, until the command ends.
In an env file, {{ cvt://ENTRY/FIELD }} is filled in inside a longer value.
The command does not inherit COVAULT_TOKEN. Its exit status is passed on: 128 + N after signal N, 127 if it is missing.

  DB_PASSWORD=cvt://Staging/password covault run -- npm run migrate`,
  options: {
    "env-file": { takes: "FILE", multiple: true, text: "Add the variables of a .env file, ahead of inherited ones" },
    entry: { takes: "NAME", multiple: true, text: "Add each field of an entry, ahead of both: db-pass as DB_PASS" },
    "no-mask": { text: "Hand the terminal to the command, and mask nothing" },
    ...PROFILE,
  },
  async run(options, program, ...args) {
    replaceOutputStreams();

    const sources = { files: options["env-file"] ?? [], entries: options.entry ?? [] };
    try {
      // Whatever is made for the command from here on is undone through `atEndOfRun`.
      const { env, secrets } = await childEnvironment(sources, () => connect(options));

      // Our own warnings must come out ahead of anything that the command prints.
      await notesWritten();
      return await runChild({ program, args, env, secretsToMask: options["no-mask"] ? undefined : secrets });
    } finally {
      cleanUp();
    }
  },
});
