// Sends gh to a listener. It has no setting for a base URL, but `http_unix_socket` makes it send every request to a
// socket, as plain HTTP with the real Host. That setting goes in a private copy of the user's config.
import { writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { note } from "../../framework/output.ts";
import { privateSocket } from "../files.ts";
import type { Service } from "./forward.ts";
import { listenForGh } from "./gh-socket.ts";
import { sitesOf } from "./git.ts";
import { readUserConfig } from "./user-config.ts";

/** What the copy leaves out: a socket of the user's own, the logins that old versions kept here, and an empty map. */
const NOT_COPIED = /^(http_unix_socket:|hosts:|\{\}).*(\r?\n[ \t].*)*/gm;

export async function setUpGh(service: Service, env: Map<string, string>): Promise<void> {
  if (process.platform === "win32") {
    note("gh cannot be brokered on Windows, where Node has no Unix sockets.");
    return;
  }

  const socket = privateSocket("gh.sock");
  const folder = dirname(socket);
  const [{ hostname }] = sitesOf(service);
  const apiUrl = hostname === "github.com" ? "https://api.github.com" : `https://${hostname}/api/v3`;
  await listenForGh(service, socket, apiUrl, env);

  // The user's hosts.yml stays behind, because it holds their own tokens.
  const settings = readUserConfig(join(configFolder(env), "config.yml")).replace(NOT_COPIED, "");
  const config = `${settings}\nhttp_unix_socket: ${JSON.stringify(socket)}\n`;
  writeFileSync(join(folder, "config.yml"), config, { mode: 0o600 });

  env.set("GH_CONFIG_DIR", folder);
  env.set("GH_NO_UPDATE_NOTIFIER", "1");
  nameHostToGh(hostname, service, env);
}

/** This is all that gh needs under the proxy. */
export function nameHostToGh(host: string, { key }: Service, env: Map<string, string>): void {
  if (host === "github.com") env.delete("GH_HOST");
  else env.set("GH_HOST", host).set("GH_ENTERPRISE_TOKEN", key);
}

function configFolder(env: ReadonlyMap<string, string>): string {
  const configHome = env.get("XDG_CONFIG_HOME") || join(env.get("HOME") || homedir(), ".config");
  return env.get("GH_CONFIG_DIR") || join(configHome, "gh");
}
