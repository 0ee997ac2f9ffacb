import { connect } from "../connection/connect.ts";
import { command, PROFILE } from "../framework/command.ts";
import { notesWritten } from "../framework/output.ts";
import { childEnvironment } from "./environment.ts";
import { quickTransport } from "./loopback.ts";

export const run = command({
  summary: "Run a command with secrets in its environment, and mask them in its output",
  args: "COMMAND [ARGUMENT...]",
  wraps: true,
  more: `Each variable whose value is cvt://ENTRY/FIELD gets that field's value. If any fails, the command does not start.
The command does not inherit COVAULT_TOKEN. Its exit status is passed on: 128 + N after signal N, 127 if it is missing.

  DB_PASSWORD=cvt://Staging/password covault run -- npm run migrate`,
  options: {
    "env-file": { takes: "FILE", multiple: true, text: "Add the variables of a .env file, ahead of inherited ones" },
    entry: { takes: "NAME", multiple: true, text: "Add each field of an entry, ahead of both: db-pass as DB_PASS" },
    "no-mask": { text: "Hand the terminal to the command, and mask nothing" },
    ...PROFILE,
  },
  async run(options, program, ...args) {
    const sources = { files: options["env-file"] ?? [], entries: options.entry ?? [] };
    const resolving = childEnvironment(sources, () => connect(options, quickTransport));
    // After a turn the request has left, and the rest is made ready while the vault answers.
    const preparing = new Promise(setImmediate).then(async () => {
      const [{ runChild }, { outputPipes }] = await Promise.all([import("./child.ts"), import("./pipes.ts")]);
      return { runChild, pipes: options["no-mask"] ? undefined : outputPipes() };
    });
    const [{ env, secrets }, { runChild, pipes }] = await Promise.all([resolving, preparing]);
    await notesWritten();
    return runChild({ program, args, env, masking: options["no-mask"] ? undefined : { secrets, pipes } });
  },
});
