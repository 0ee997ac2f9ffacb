// A profile is a saved token with the URL of its vault. All are in one file, which only its owner can read.
import { existsSync, mkdirSync, readFileSync, realpathSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { withFileLock } from "../../node/file-lock.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import { CliError } from "../framework/errors.ts";
import { isSamePlaceInRepository } from "../project/worktrees.ts";

export interface Profile {
  url: string;
  token: string;
  /** The real path of the folder that it is tied to. It is the profile of commands that run there, or below. */
  folder?: string;
}

export interface Profiles {
  current: string | undefined;
  saved: Map<string, Profile>;
}

export function profilesFile(): string {
  const configFolder = process.env.XDG_CONFIG_HOME || join(homedir(), ".config");
  return join(configFolder, "covault", "profiles.json");
}

export function readProfiles(): Profiles {
  const path = profilesFile();
  if (!existsSync(path)) return { current: undefined, saved: new Map() };
  const text = readFileSync(path, "utf8");
  try {
    const { current, profiles } = JSON.parse(text);
    const saved = new Map(Object.entries<Profile>(profiles));
    const isWellFormed = ({ url, token }: Profile): boolean => typeof url === "string" && typeof token === "string";
    if ([...saved.values()].every(isWellFormed)) return { current, saved };
  } catch {
    // The error below stands in for the parser's, which would quote a token.
  }
  throw new CliError("failed", `${path} is damaged.`, "Repair or remove it, then run `covault login`.");
}

/** Reads the file, lets `edit` change the profiles, and replaces the file whole. Commands that do so at once take turns. */
export async function updateProfiles(edit: (profiles: Profiles) => void): Promise<void> {
  mkdirSync(dirname(profilesFile()), { recursive: true, mode: 0o700 });
  await withFileLock(profilesFile(), async () => {
    const profiles = readProfiles();
    edit(profiles);
    const text = JSON.stringify({ current: profiles.current, profiles: Object.fromEntries(profiles.saved) }, null, 2);
    await writePrivateFile(profilesFile(), (write) => write(`${text}\n`));
  });
}

/** Returns the name, with a number after it if a profile has it. */
export function freeProfileName({ saved }: Profiles, name: string): string {
  let free = name;
  for (let number = 2; saved.has(free); number++) free = `${name}-${number}`;
  return free;
}

/** Puts a new token in each profile that holds the old one, and returns their names. */
export async function replaceSavedToken(oldToken: string, newToken: string): Promise<string[]> {
  const holders = [...readProfiles().saved].filter(([, { token }]) => token === oldToken);
  if (holders.length === 0) return [];
  await updateProfiles(({ saved }) => {
    for (const [name, profile] of saved) {
      if (profile.token === oldToken) saved.set(name, { ...profile, token: newToken });
    }
  });
  return holders.map(([name]) => name);
}

/** The profile of a command that names none: the one tied to the working folder, or else the current one. */
export function defaultProfileName(profiles: Profiles): string | undefined {
  const hasTies = [...profiles.saved.values()].some(({ folder }) => folder !== undefined);
  const tied = hasTies ? tiedProfileName(profiles, realpathSync(workingFolder())) : undefined;
  return tied ?? profiles.current;
}

/** COVAULT_FOLDER is for an editor that starts its MCP servers elsewhere. One that does not fill it in leaves no real path. */
function workingFolder(): string {
  const named = process.env.COVAULT_FOLDER;
  return named && existsSync(named) ? named : process.cwd();
}

/** Finds the tie of a folder, or of the nearest one above it. `folder` is a real path. */
function tiedProfileName(profiles: Profiles, folder: string): string | undefined {
  const name = profileNameOfFolder(profiles, folder);
  const parent = dirname(folder);
  return name ?? (parent === folder ? undefined : tiedProfileName(profiles, parent));
}

/** Finds the tie of this very folder, or else of the same folder in another worktree of its repository. */
export function profileNameOfFolder({ saved }: Profiles, folder: string): string | undefined {
  const ties = [...saved].flatMap(([name, profile]) => (profile.folder ? [{ name, tied: profile.folder }] : []));
  const tie =
    ties.find(({ tied }) => tied === folder) ?? ties.find(({ tied }) => isSamePlaceInRepository(folder, tied));
  return tie?.name;
}

export function savedProfile({ saved }: Profiles, name: string): Profile {
  const profile = saved.get(name);
  if (!profile) throw new CliError("usage", "There is no profile of that name.", "`covault profile list` shows them.");
  return profile;
}
