import { command } from "../framework/command.ts";
import { misuse } from "../framework/errors.ts";

export const init = command({
  summary: "Move a project's secrets into the vault, and connect its folder, with one tap",
  more: `Run it at the project's root. It finds the secrets in the env files and MCP configs, and shows a code for the
vault's owner to enter in the console. After the tap it takes the secrets out of those files, lists them in
covault.toml, and sets up the coding agents. Run it again to move new secrets, or in a clone to ask for the listed ones.

  covault init --url https://vault.example.com`,
  options: {
    url: { takes: "URL", text: "The vault's origin (default: this folder's, COVAULT_URL, or the current profile's)" },
    name: { takes: "NAME", text: "What to call the entries and the agent (default: the folder's name)" },
    "no-broker": { text: "Keep every key readable" },
    inline: { text: "Leave references in the env files, for `run --env-file`, and write no covault.toml" },
    undo: { text: "Put the values back in their files, and remove what was added" },
    "dry-run": { text: "Show what would be done, and stop. It needs no vault" },
    yes: { short: "y", text: "Ask nothing, and take the usual answer to each question" },
  },
  async run(options) {
    if (options.undo && options.inline) throw misuse("Give --undo or --inline, and not both.");
    if (options.undo) {
      const { undoProject } = await import("./undo.ts");
      return undoProject(options);
    }
    const { initProject } = await import("./steps.ts");
    await initProject(options);
  },
});

export const set = command({
  summary: "Give one of a project's secrets a new value, with one tap",
  args: "NAME",
  more: `The value comes from a prompt, or from stdin. A name that covault.toml lacks is added to it.

  covault set SESSION_SECRET
  covault set DATABASE_URL --env production < url.txt`,
  options: {
    env: { takes: "NAME", text: "The environment whose value it is (default: development)" },
  },
  async run(options, name) {
    const { setVariable } = await import("./set.ts");
    await setVariable(name, options.env);
  },
});
