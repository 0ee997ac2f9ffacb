// V8's bytecode for a script. Only the build writes it, beside the script, so it is trusted exactly as the script is.
import { existsSync, readFileSync, statSync } from "node:fs";
import { Script } from "node:vm";

/**
 * V8 checks little more than its own version and the source's length. So the script's name must hold a hash of its
 * text, and this name ties the cache to one build of Node.
 */
export function cachePath(script: string): string {
  const { version, platform, arch, execPath } = process;
  return `${script}.${version}-${platform}-${arch}-${statSync(execPath).size}.cache`;
}

/** Compiles from the source if there is no cache for this Node, or V8 rejects it. */
export function loadScript(filename: string): Script {
  const cache = cachePath(filename);
  const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
  return new Script(readFileSync(filename, "utf8"), { filename, cachedData });
}
