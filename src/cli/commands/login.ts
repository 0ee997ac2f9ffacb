import { clientFor } from "../connection/connect.ts";
import { type Profile, profilesFile, readProfiles, savedProfile, updateProfiles } from "../connection/profiles.ts";
import { command, JSON_OUTPUT, PROFILE, required, type Values } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { readSecret } from "../framework/input.ts";
import { print, printable, show, showTable } from "../framework/output.ts";

const SAVING = {
  url: { takes: "URL", text: "The vault's origin (default: COVAULT_URL)" },
  profile: { takes: "NAME", text: "Save it under this name, and make that current (default: default)" },
  force: { text: "Replace a saved token that would otherwise be lost" },
} as const;

/** Checked before a token is asked for, or a one-shot key is spent. */
async function destination(options: Values<typeof SAVING>, keepsAny: boolean): Promise<{ url: string; name: string }> {
  const name = options.profile ?? (process.env.COVAULT_PROFILE || "default");
  if (!/^[\w][\w.-]{0,63}$/.test(name)) {
    throw new CliError("usage", "The profile's name is not valid.", "Use up to 64 letters, digits, dots and dashes.");
  }
  const url = clientFor(required(options.url ?? process.env.COVAULT_URL, "--url")).origin;
  // A registered token is never shown, so its profile may be the only copy.
  const held = readProfiles().saved.get(name);
  if (held && (keepsAny || held.url !== url) && !options.force) {
    throw new CliError(
      "conflict",
      `The profile ${name} already holds a token for ${held.url}.`,
      "Choose another with --profile, or pass --force.",
    );
  }
  return { url, name };
}

function save(name: string, profile: Profile): Promise<void> {
  return updateProfiles((profiles) => {
    profiles.saved.set(name, profile);
    profiles.current = name;
  });
}

export const login = command({
  summary: "Check a token and save it",
  more: "The token comes from stdin or a prompt, never from an argument.",
  options: SAVING,
  async run(options) {
    const { url, name } = await destination(options, false);
    const token = (await readSecret("token")).trim();
    const agent = await clientFor(url, token).whoami();
    await save(name, { url, token });
    print(printable(`Logged in to ${url} as ${agent.name}. Saved as profile ${name} in ${profilesFile()}.`));
  },
});

export const register = command({
  summary: "Become a new agent, with a registration key, and save its token",
  more: "The key comes from stdin or a prompt, never from an argument. The token is saved and not shown.",
  options: { name: { takes: "NAME", text: "What to call the agent" }, ...SAVING, ...JSON_OUTPUT },
  async run(options) {
    const { url, name } = await destination(options, true);
    const agentName = required(options.name, "--name");
    const key = (await readSecret("registration key")).trim();
    // The token comes once, so find out now whether it could be saved.
    await updateProfiles(() => undefined);
    const { token, ...agent } = await clientFor(url).register(key, agentName);
    await save(name, { url, token });
    show(options, agent, () =>
      printable(`Registered with ${url} as ${agent.name} (id ${agent.id}). Saved as profile ${name}.`),
    );
  },
});

export const logout = command({
  summary: "Forget a saved token",
  more: "The token itself works until the vault's owner rotates it or deletes its agent.",
  options: PROFILE,
  run: (options) =>
    updateProfiles((profiles) => {
      const name = options.profile ?? (process.env.COVAULT_PROFILE || profiles.current || "");
      savedProfile(profiles, name);
      profiles.saved.delete(name);
      if (profiles.current === name) profiles.current = undefined;
    }),
});

export const profileList = command({
  summary: "List the saved profiles",
  options: JSON_OUTPUT,
  async run(options) {
    const { saved, current } = readProfiles();
    const profiles = [...saved].map(([name, { url }]) => ({ name, url, current: name === current }));
    showTable(
      options,
      profiles,
      { NAME: (one) => one.name + (one.current ? " *" : ""), VAULT: (one) => one.url },
      "No profile is saved.",
    );
  },
});

export const profileUse = command({
  summary: "Switch to a saved profile",
  args: "NAME",
  options: {},
  run: (_, name) =>
    updateProfiles((profiles) => {
      savedProfile(profiles, name);
      profiles.current = name;
    }),
});
