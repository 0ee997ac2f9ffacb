import {
  defaultProfileName,
  type Profiles,
  readProfiles,
  savedProfile,
  updateProfiles,
} from "../connection/profiles.ts";
import { command, JSON_OUTPUT } from "../framework/command.ts";
import { note, showTable, type Table } from "../framework/output.ts";

const PROFILE_TABLE: Table<{ name: string; url: string; current: boolean; folder?: string }> = {
  NAME: (profile) => (profile.current ? `${profile.name} *` : profile.name),
  VAULT: (profile) => profile.url,
  FOLDER: (profile) => profile.folder ?? "",
};

export const PROFILE_COMMANDS = {
  "profile list": command({
    summary: "List the saved profiles",
    options: JSON_OUTPUT,
    async run(options) {
      const { saved, current } = readProfiles();
      const withoutTokens = [...saved].map(([name, { url, folder }]) => ({
        name,
        url,
        current: name === current,
        folder,
      }));
      showTable(options, withoutTokens, PROFILE_TABLE, "No profile is saved.");
    },
  }),

  "profile use": command({
    summary: "Switch to a saved profile",
    args: "NAME",
    options: {},
    async run(_options, name) {
      await updateProfiles((profiles) => {
        // This throws if there is no such profile.
        savedProfile(profiles, name);
        profiles.current = name;
        noteIfTieWins(profiles);
      });
    },
  }),
};

/** For a command that has just made a profile current, which changes nothing in a folder that is tied to another. */
export function noteIfTieWins(profiles: Profiles): void {
  const used = defaultProfileName(profiles);
  if (used === profiles.current) return;
  note(`This folder is tied to the profile ${used}, which still applies here.`, "Name another with --profile.");
}
