import { readProfiles, savedProfile, updateProfiles } from "../connection/profiles.ts";
import { command, JSON_OUTPUT } from "../framework/command.ts";
import { showTable, type Table } from "../framework/output.ts";

const PROFILE_TABLE: Table<{ name: string; url: string; current: boolean }> = {
  NAME: (profile) => (profile.current ? `${profile.name} *` : profile.name),
  VAULT: (profile) => profile.url,
};

export const profileList = command({
  summary: "List the saved profiles",
  options: JSON_OUTPUT,
  async run(options) {
    const { saved, current } = readProfiles();
    const withoutTokens = [...saved].map(([name, { url }]) => ({ name, url, current: name === current }));
    showTable(options, withoutTokens, PROFILE_TABLE, "No profile is saved.");
  },
});

export const profileUse = command({
  summary: "Switch to a saved profile",
  args: "NAME",
  options: {},
  async run(_options, name) {
    await updateProfiles((profiles) => {
      // This throws if there is no such profile.
      savedProfile(profiles, name);
      profiles.current = name;
    });
  },
});
