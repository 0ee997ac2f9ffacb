// Where coding agents keep what they have read and said.
import { readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { basename, join } from "node:path";
import type { Walk } from "./files.ts";

/** In each project's folder. Other things there, such as the programs that Gemini CLI downloads, hold nothing that it saw. */
const GEMINI_RECORDS = /^(chats|checkpoints|tool-outputs|logs|logs\.json|checkpoint-.*\.json|shell_history)$/;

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

  function childrenOf(parent: string): string[] {
    try {
      const isFolder = exists(parent) && statSync(parent).isDirectory();
      return isFolder ? readdirSync(parent).map((child) => join(parent, child)) : [];
    } catch (error) {
      unreadable(parent, error);
      return [];
    }
  }

  /** Stands for PARENT/ANY/NAME. */
  function inEach(parent: string, name: string): string[] {
    return childrenOf(parent).map((child) => join(child, name));
  }

  const home = homedir();
  const claude = process.env.CLAUDE_CONFIG_DIR || join(home, ".claude");
  const codex = process.env.CODEX_HOME || join(home, ".codex");
  const paths = [
    ...["projects", "history.jsonl", "file-history", "shell-snapshots"].map((name) => join(claude, name)),
    ...["sessions", "archived_sessions", "shell_snapshots", "history.jsonl"].map((name) => join(codex, name)),
    ...inEach(join(home, ".cursor", "projects"), "agent-transcripts"),
    ...childrenOf(join(home, ".gemini", "tmp"))
      .flatMap(childrenOf)
      .filter((path) => GEMINI_RECORDS.test(basename(path))),
    ...inEach(join(applicationSettings(home), "Code", "User", "workspaceStorage"), "chatSessions"),
  ];
  return paths.filter(exists);
}

function applicationSettings(home: string): string {
  if (process.platform === "darwin") return join(home, "Library", "Application Support");
  if (process.platform === "win32") return process.env.APPDATA || join(home, "AppData", "Roaming");
  return process.env.XDG_CONFIG_HOME || join(home, ".config");
}
