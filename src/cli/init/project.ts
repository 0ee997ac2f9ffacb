import { existsSync, realpathSync } from "node:fs";
import { homedir } from "node:os";

/** The root of the project that `covault init` works on. */
export interface Project {
  /** Its real path. */
  folder: string;
  /** The start of its entries' names. */
  name: string;
  /** Tells the person what is left alone, or needs their care. It never quotes a value. */
  warn(text: string): void;
}

export function isHome(folder: string): boolean {
  return existsSync(homedir()) && folder === realpathSync(homedir());
}

/** For reading a file whose faults another step warns of. */
export function quietly(project: Project): Project {
  return { ...project, warn: () => undefined };
}
