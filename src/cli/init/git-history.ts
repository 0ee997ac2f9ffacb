import { spawnSync } from "node:child_process";
import { basename, dirname, join } from "node:path";
import type { ProjectFile } from "./project-file.ts";

/** Whether the index, or any commit that a ref or the reflog leads to, has the file. False if there is no git. */
export function gitHasHeld(folder: string, { name, path }: ProjectFile): boolean {
  return [...new Set([join(folder, name), path])].some((file) => {
    const finds = (...args: string[]): boolean => {
      const command = ["--literal-pathspecs", "-c", "core.fsmonitor=false", ...args, "--", basename(file)];
      return Boolean(spawnSync("git", command, { cwd: dirname(file), encoding: "utf8" }).stdout);
    };
    return finds("ls-files") || finds("rev-list", "--all", "--reflog", "--full-history", "--max-count=1");
  });
}
