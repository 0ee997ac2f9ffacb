// Where coding agents keep what they have read and said.
import { readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { Walk } from "./files.ts";

/** Returns the files and folders of transcripts that this account has. */
export function transcriptPaths({ unreadable }: Walk): string[] {
  function exists(path: string): boolean {
    try {
      return Boolean(statSync(path));
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== "ENOENT" && code !== "ENOTDIR") unreadable(path, error);
      return false;
    }
  }

  /** Stands for PARENT/ANY/NAME. */
  function inEach(parent: string, name: string): string[] {
    try {
      return exists(parent) ? readdirSync(parent).map((child) => join(parent, child, name)) : [];
    } catch (error) {
      unreadable(parent, error);
      return [];
    }
  }

  const home = homedir();
  const claude = process.env.CLAUDE_CONFIG_DIR || join(home, ".claude");
  const codex = process.env.CODEX_HOME || join(home, ".codex");
  const paths = [
    ...["projects", "history.jsonl", "file-history", "shell-snapshots"].map((name) => join(claude, name)),
    ...["sessions", "history.jsonl"].map((name) => join(codex, name)),
    ...inEach(join(home, ".cursor", "projects"), "agent-transcripts"),
    ...inEach(join(home, ".gemini", "tmp"), "chats"),
    ...inEach(join(applicationSettings(home), "Code", "User", "workspaceStorage"), "chatSessions"),
  ];
  return paths.filter(exists);
}

function applicationSettings(home: string): string {
  if (process.platform === "darwin") return join(home, "Library", "Application Support");
  if (process.platform === "win32") return process.env.APPDATA || join(home, "AppData", "Roaming");
  return process.env.XDG_CONFIG_HOME || join(home, ".config");
}
