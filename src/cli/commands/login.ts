// The commands that save a token in a profile, and the one that forgets it.
import { required } from "../arguments.ts";
import { clientFor } from "../connection/connect.ts";
import {
  defaultProfileName,
  freeProfileName,
  profilesFile,
  readProfiles,
  savedProfile,
  updateProfiles,
} from "../connection/profiles.ts";
import { command, JSON_OUTPUT, PROFILE, type Values } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { confirm, readSecret } from "../framework/input.ts";
import { note, print, printable, show } from "../framework/output.ts";
import { noteIfTieWins } from "./profile.ts";

const PROFILE_NAME = /^\w[\w.-]{0,63}$/;

const SAVE_OPTIONS = {
  url: { takes: "URL", text: "The vault's origin (default: COVAULT_URL)" },
  profile: { takes: "NAME", text: "Save it under this name, and make that current (default: default)" },
  force: { text: "Replace a saved token that would otherwise be lost" },
} as const;

export const login = command({
  summary: "Check a token and save it",
  more: "The token comes from stdin or a prompt, never from an argument.",
  options: SAVE_OPTIONS,
  async run(options) {
    const choice = chooseProfile(options, { mayReplaceForSameVault: true });
    const { url } = choice;
    const token = (await readSecret("token")).trim();
    const agent = await clientFor(url, token).whoami();
    if (agent.admin) await warnOfDisplacedAgent(choice.name, url);
    const name = await saveAsCurrent(choice, token);
    print(printable(`Logged in to ${url} as ${agent.name}. Saved as profile ${name} in ${profilesFile()}.`));
  },
});

export const register = command({
  summary: "Become a new agent, with a registration key, and save its token",
  more: "The key comes from stdin or a prompt, never from an argument. The token is saved and not shown.",
  options: { name: { takes: "NAME", text: "What to call the agent" }, ...SAVE_OPTIONS, ...JSON_OUTPUT },
  async run(options) {
    const choice = chooseProfile(options, { mayReplaceForSameVault: false });
    const { url } = choice;
    const agentName = required(options.name, "--name");
    const key = (await readSecret("registration key")).trim();

    // The vault sends the token only once, so find out first whether the file can be written.
    await updateProfiles(() => undefined);
    const { token, ...agent } = await clientFor(url).register(key, agentName);
    const name = await saveAsCurrent(choice, token);

    const message = `Registered with ${url} as ${agent.name} (id ${agent.id}). Saved as profile ${name}.`;
    show(options, agent, () => printable(message));
  },
});

export const logout = command({
  summary: "Forget a saved token",
  more: "The token itself works until the vault's owner rotates it or deletes its agent.",
  options: PROFILE,
  async run(options) {
    await updateProfiles((profiles) => {
      const name = options.profile ?? (process.env.COVAULT_PROFILE || defaultProfileName(profiles) || "");
      // This throws if there is no such profile.
      savedProfile(profiles, name);
      profiles.saved.delete(name);
      if (profiles.current === name) profiles.current = undefined;
    });
  },
});

interface Choice {
  url: string;
  name: string;
  /** The token that the profile held when it was chosen. */
  replaces?: string;
}

/** Settles where the token will be saved. This comes before a token is asked for, or a single-use key is spent. */
function chooseProfile(
  options: Values<typeof SAVE_OPTIONS>,
  { mayReplaceForSameVault }: { mayReplaceForSameVault: boolean },
): Choice {
  const name = options.profile ?? (process.env.COVAULT_PROFILE || "default");
  if (!PROFILE_NAME.test(name)) {
    throw new CliError("usage", "The profile's name is not valid.", "Use up to 64 letters, digits, dots and dashes.");
  }
  const givenUrl = required(options.url ?? process.env.COVAULT_URL, "--url");
  const url = clientFor(givenUrl).origin;

  // A registered token is never shown, so its profile may be the only copy.
  const existing = readProfiles().saved.get(name);
  const mayReplace = options.force || (mayReplaceForSameVault && existing?.url === url);
  if (existing && !mayReplace) {
    const message = `The profile ${name} already holds a token for ${existing.url}.`;
    throw new CliError("conflict", message, "Choose another with --profile, or pass --force.");
  }
  return { url, name, replaces: existing?.token };
}

/** An agent on this machine runs `covault` with whichever token is saved, so it would become the admin unawares. */
async function warnOfDisplacedAgent(name: string, url: string): Promise<void> {
  const { saved, current } = readProfiles();
  for (const oldName of new Set([name, current ?? name])) {
    const old = saved.get(oldName);
    if (!old) continue;
    // Another vault is not called, since it may be out of reach. Its profile is an agent's if `init` made it.
    const agent =
      old.url === url
        ? await clientFor(url, old.token)
            .whoami()
            .catch(() => undefined)
        : undefined;
    const isAgents = agent ? !agent.admin : old.folder !== undefined;
    if (!isAgents) continue;

    const effect =
      oldName === name
        ? `replaces an agent's in the profile ${name}`
        : `becomes current in place of the agent's profile ${oldName}`;
    const hint = "Administer from the console or another account, or run `covault logout` when you are done.";
    note(
      `This admin's token ${effect}. An agent that runs \`covault\` from this account can then read every entry.`,
      hint,
    );
    const isAtTerminal = process.stdin.isTTY && process.stderr.isTTY;
    if (isAtTerminal && !(await confirm("Save it anyway?", false))) throw new CliError("failed", "Nothing was saved.");
    return;
  }
}

/** Returns the profile's name. That is another than was chosen if a second command has saved a token there meanwhile. */
async function saveAsCurrent({ url, name: chosen, replaces }: Choice, token: string): Promise<string> {
  let name = chosen;
  await updateProfiles((profiles) => {
    const held = profiles.saved.get(chosen)?.token;
    if (held !== replaces && held !== token) name = freeProfileName(profiles, chosen);

    // A new token for the same vault keeps the profile's tie.
    const old = profiles.saved.get(name);
    profiles.saved.set(name, old?.url === url ? { ...old, token } : { url, token });
    profiles.current = name;
    noteIfTieWins(profiles);
  });
  if (name !== chosen) note(`Another command has just saved a token as ${chosen}, so this one is saved as ${name}.`);
  return name;
}
