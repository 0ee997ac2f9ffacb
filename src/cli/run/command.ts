// `covault run`: resolves the references in an environment, and starts a command with it.

import { isatty } from "node:tty";
import { MIN_MASKED_CHARS } from "../../protocol/mask/masker.ts";
import { IDENTITY_VARIABLES } from "../ci/identity.ts";
import { maskInRunner } from "../ci/runner-masks.ts";
import { actsAsJob } from "../connection/connect.ts";
import { command, PROFILE, TIED } from "../framework/command.ts";
import { notesWritten } from "../framework/output.ts";
import { type Ending, type Launch, runChild } from "./child.ts";
import { cleanUp } from "./cleanup.ts";
import { childEnvironment } from "./environment.ts";
import { RUN_VARIABLE } from "./outer-run.ts";
import { fromProject } from "./project.ts";
import { withSecretParts } from "./secret-parts.ts";
import { replaceOutputStreams, writerTo } from "./stdio.ts";

export const run = command({
  summary: "Run a command with secrets in its environment, and mask them in its output",
  args: "COMMAND [ARGUMENT...]",
  wraps: true,
  more: `In a project, the command gets the secrets that covault.toml names for the nearest folder, unless the caller has
set them. With --env-file it gets those that left that file, and with --tied alone it gets none.
Each variable whose value is cvt://ENTRY/FIELD gets that field's value. If any fails, the command does not start.
With cvt+file://ENTRY/FIELD it gets the path of a private file that holds the value, until the command ends.
cvt+broker://ENTRY/url is a local address for the entry's service, and cvt+broker://ENTRY/key a stand-in key for it.
In an env file, {{ cvt://ENTRY/FIELD }} is filled in inside a longer value.
The command inherits none of Covault's own tokens and keys, nor the identity of a CI job.
Its exit status is passed on: 128 + N after signal N, 127 if it is missing.

  covault run -- npm run dev
  covault run --env production -- npm run build
  DB_PASSWORD=cvt://Staging/password covault run -- npm run migrate
  covault run --broker GitHub -- git push
  covault run --proxy --broker Stripe -- python app.py`,
  options: {
    env: { takes: "NAME", text: "Give the project's secrets for this environment (default: development)" },
    "env-file": { takes: "FILE", multiple: true, text: "Add the variables of a .env file, ahead of inherited ones" },
    entry: { takes: "NAME", multiple: true, text: "Add each field of an entry, ahead of both: db-pass as DB_PASS" },
    broker: { takes: "ENTRY", multiple: true, text: "Send the tools of the entry's preset through the broker" },
    proxy: { text: "Broker the calls to each brokered entry's own HTTPS address, so that a client needs no change" },
    "no-mask": { text: "Mask nothing, and leave the output exactly as the command writes it" },
    "keep-identity": { text: "Let the command inherit the CI job's OIDC identity, and so act as the agent" },
    ...TIED,
    ...PROFILE,
  },
  async run(options, program, ...args) {
    replaceOutputStreams(writerTo);

    const sources = {
      files: options["env-file"] ?? [],
      entries: options.entry ?? [],
      brokers: options.broker ?? [],
      proxy: options.proxy ?? false,
    };
    let ending: Ending;
    try {
      const project = await fromProject(options, [program, ...args]);
      // Whatever is made for the command from here on is undone through `atEndOfRun`.
      const { env, secrets } = await childEnvironment(sources, project);
      if (project.note) env[RUN_VARIABLE] = JSON.stringify(project.note);
      if (options["keep-identity"]) {
        const { COVAULT_ID_TOKEN } = process.env;
        if (COVAULT_ID_TOKEN) env.COVAULT_ID_TOKEN ??= COVAULT_ID_TOKEN;
      } else if (actsAsJob(project.credentials)) {
        for (const name of IDENTITY_VARIABLES) delete env[name];
      }
      if (!options["no-mask"]) await maskInRunner(secrets);

      // Our own warnings must come out ahead of anything that the command prints.
      await notesWritten();
      const secretsToMask = options["no-mask"] ? [] : maskable(secrets);
      ending = await runCommand({ program, args, env, secretsToMask });
    } finally {
      cleanUp();
    }

    if (ending.wasInterrupted) await dieOfInterrupt(ending);
    return ending.status;
  },
});

function maskable(secrets: readonly string[]): string[] {
  const distinct = new Set(secrets.flatMap(withSecretParts));
  return [...distinct].filter((secret) => secret.length >= MIN_MASKED_CHARS);
}

/**
 * With stdin or stdout redirected there is no pseudo-terminal. The keyboard may then belong to another program, such
 * as a pager after us in the pipeline, or an `ssh` ahead of us that is asking for a password.
 */
async function runCommand(launch: Launch): Promise<Ending> {
  const wantsTerminal = launch.secretsToMask.length > 0 && isatty(0) && isatty(1);
  if (!wantsTerminal) return runChild(launch);
  const { runOnTerminal } = await import("./terminal.ts");
  const ending = await runOnTerminal(launch);
  return ending ?? runChild(launch);
}

/** A shell stops its script only if it got SIGINT itself, and its command then died of it. An exit with 130 won't do. */
async function dieOfInterrupt({ sawCtrlC }: Ending): Promise<void> {
  if (process.platform === "win32") return;
  await notesWritten();
  const ourProcessGroup = 0;
  process.kill(sawCtrlC ? ourProcessGroup : process.pid, "SIGINT");
}
