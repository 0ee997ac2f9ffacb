// Finds the keys by which ssh on this machine knows a server. OpenSSH's own programs do the reading, since a name may be
// an alias in ssh's config, and may be hashed in known_hosts.
import { spawnSync } from "node:child_process";
import { homedir } from "node:os";
import { parseKeyLine } from "../../../protocol/logins/ssh-key-line.ts";
import { CliError, misuse } from "../../framework/errors.ts";

const HOST = /^(\w[\w.-]*|\[[\da-f:.]+\])(?::(\d{1,5}))?$/i;

/** `host` is NAME or NAME:PORT. Returns lines for `host_keys`, each with that name. */
export function hostKeysOf(host: string, file: string | undefined): string[] {
  const [, name, port] = HOST.exec(host) ?? [];
  if (!name) throw misuse("A server is HOST or HOST:PORT. Give the user with --users.");
  const config = outputOf("ssh", ["-G", ...(port ? ["-p", port] : []), name.replace(/^\[|]$/g, "")]);
  const setting = (key: string): string =>
    config.find((line) => line.startsWith(`${key} `))?.slice(key.length + 1) ?? "";

  const address = setting("port") === "22" ? setting("hostname") : `[${setting("hostname")}]:${setting("port")}`;
  const files = file ? [file] : `${setting("userknownhostsfile")} ${setting("globalknownhostsfile")}`.split(" ");
  const lines = files.flatMap((path) =>
    outputOf("ssh-keygen", ["-F", setting("hostkeyalias") || address, "-f", path.replace(/^~/, homedir())]),
  );

  // A line is its hosts, a type and a key. One that starts with @ has an authority's key, or a revoked one.
  const words = lines.map((line) => line.trim().split(/\s+/));
  const revoked = words.filter(([marker]) => marker === "@revoked").map(([, , , key]) => key);
  const usable = words.filter(([hosts = "", , key]) => !/^[#@]/.test(hosts) && !revoked.includes(key));
  const keys = usable.map(([, type, key]) => `${type} ${key} ${host}`).filter(parseKeyLine);
  if (keys.length > 0) return [...new Set(keys)];
  const hint = "Connect with ssh once, and compare the fingerprint that it shows with the server's own.";
  throw new CliError("not_found", `known_hosts has no key for ${host}.`, hint);
}

function outputOf(program: string, args: string[]): string[] {
  const { stdout, error } = spawnSync(program, args, { encoding: "utf8", stdio: ["ignore", "pipe", "ignore"] });
  if (error) throw new CliError("failed", `${program} could not be started.`, "Install OpenSSH's client.");
  return stdout.split(/\r?\n/);
}
