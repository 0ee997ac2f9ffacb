import { resolve } from "node:path";
import { launch, scratchFolder } from "./commands.ts";

export const CLI = resolve("dist/covault.cjs");

/** The built `covault`, with a home folder of its own and, if an agent is given, that agent's token. */
export function cliFor(vault, agent) {
  const home = scratchFolder();
  const base = {
    HOME: home,
    XDG_CONFIG_HOME: "",
    // In seconds. A slow machine must not be mistaken for a vault that is down.
    COVAULT_TIMEOUT: "600",
    ...(agent && { COVAULT_URL: vault.url, COVAULT_TOKEN: agent.token }),
  };
  const start = (args, { env, ...options } = {}) =>
    launch(CLI, args, { cwd: home, ...options, env: { ...base, ...env } });
  return Object.assign((args, options) => start(args, options).done, { start, home, env: base });
}
