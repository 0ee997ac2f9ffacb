import { command, PROFILE } from "../command.ts";
import { connect } from "../connect.ts";
import { runChild } from "./child.ts";
import { childEnvironment } from "./environment.ts";
import { openPipes } from "./pipes.ts";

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
    const resolving = childEnvironment(sources, () => connect(options));
    // The pipes are made while the vault answers.
    const [{ env, secrets }, pipes] = await Promise.all([
      resolving,
      options["no-mask"] ? undefined : new Promise(setImmediate).then(openPipes),
    ]);
    return runChild({ program, args, env, masking: options["no-mask"] ? undefined : { secrets, pipes } });
  },
});
