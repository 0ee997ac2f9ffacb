// Finds the vault and the agent for a project's folder, and saves a new agent's token as the folder's profile.
import { realpathSync } from "node:fs";
import { basename } from "node:path";
import { ApiError } from "../../client/errors.ts";
import { required } from "../arguments.ts";
import { clientFor } from "../connection/connect.ts";
import { type Profile, type Profiles, profileNameOfFolder, readProfiles } from "../connection/profiles.ts";
import { CliError } from "../framework/errors.ts";
import { note } from "../framework/output.ts";
import { findRoot, foldersUpFrom } from "../project/root.ts";
import { slugOf } from "./plan.ts";
import type { Project } from "./project.ts";

export interface Tie {
  url: string;
  /** Set if the folder already has an agent that works. */
  agent?: { profileName: string; profile: Profile };
}

/** No token is ever used but that of the folder's own profile. */
export async function findTie({ folder }: Project, givenUrl: string | undefined): Promise<Tie> {
  const profiles = readProfiles();
  const profileName = profileNameOfFolder(profiles, folder);
  const profile = profiles.saved.get(profileName ?? "");
  const usualUrl = profile?.url ?? (process.env.COVAULT_URL || profiles.saved.get(profiles.current ?? "")?.url);
  const url = clientFor(required(givenUrl ?? usualUrl, "--url")).origin;
  if (!profileName || !profile) return { url };

  if (profile.url !== url) {
    const hint = `Leave out --url, or first run \`covault logout --profile ${profileName}\`.`;
    throw new CliError("conflict", `This folder is tied to another vault, ${profile.url}.`, hint);
  }
  try {
    const { admin } = await clientFor(url, profile.token).whoami();
    if (!admin) return { url, agent: { profileName, profile } };
    note(`The profile ${profileName} holds an admin's token, so this folder gets an agent of its own.`);
  } catch (error) {
    const isRefused = error instanceof ApiError && (error.status === 401 || error.status === 403);
    if (!isRefused) throw error;
    note(`The profile ${profileName} no longer works, so this folder gets a new agent. ${error.message}`);
  }
  return { url };
}

/** Returns the agent of a project that `init` has been run in. */
export function ownAgent({ folder }: Project): NonNullable<Tie["agent"]> {
  const profiles = readProfiles();
  const profileName = profileNameOfFolder(profiles, folder) ?? "";
  const profile = profiles.saved.get(profileName);
  if (!profile) throw new CliError("unauthorized", `No profile is tied to ${folder}.`, "Run `covault init` there.");
  return { profileName, profile };
}

/** The project is the nearest folder with a covault.toml, or else the nearest with a profile, or else this one. */
export function projectHere(givenName: string | undefined, warn: Project["warn"]): Project {
  const here = realpathSync(process.cwd());
  const profiles = readProfiles();
  const tied = foldersUpFrom(here).find((folder) => profileNameOfFolder(profiles, folder) !== undefined);
  const folder = findRoot(here)?.folder ?? tied ?? here;
  // A worktree's entries are named as those of the checkout that was tied.
  const named = profiles.saved.get(profileNameOfFolder(profiles, folder) ?? "")?.folder ?? folder;
  return { folder, name: slugOf(givenName ?? basename(named)) || "project", warn };
}

/** Adds a profile without replacing any, moves the folder's tie to it, and returns its name. */
export function addTiedProfile(profiles: Profiles, { folder, name }: Project, profile: Profile): string {
  for (const other of profiles.saved.values()) {
    if (other.folder === folder) other.folder = undefined;
  }
  let freeName = name;
  for (let number = 2; profiles.saved.has(freeName); number++) freeName = `${name}-${number}`;
  profiles.saved.set(freeName, { ...profile, folder });
  profiles.current ??= freeName;
  return freeName;
}
