import { command } from "../framework/command.ts";

export const init = command({
  summary: "Move a project's secrets into the vault, and connect its folder, with one tap",
  more: `Run it in the project's folder. It finds the secrets in the env files and MCP configs, and shows a code for the
vault's owner to enter in the console. After the tap it puts references in those files, and sets up the coding agents.
Run it again to move new secrets.

  covault init --url https://vault.example.com`,
  options: {
    url: { takes: "URL", text: "The vault's origin (default: this folder's, COVAULT_URL, or the current profile's)" },
    name: { takes: "NAME", text: "What to call the entries and the agent (default: the folder's name)" },
    "no-broker": { text: "Keep every key readable, for an app that does not use the service's own SDK" },
    "dry-run": { text: "Show what would be done, and stop. It needs no vault" },
    yes: { short: "y", text: "Ask nothing, and take the usual answer to each question" },
  },
  async run(options) {
    const { initProject } = await import("./steps.ts");
    await initProject(options);
  },
});
