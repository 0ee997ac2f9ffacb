import { readFileSync } from "node:fs";

/** Returns the text of a tool's config file, which is empty if there is no such file. */
export function readUserConfig(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT" || code === "ENOTDIR") return "";
    throw error;
  }
}
