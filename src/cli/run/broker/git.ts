// Sends git to a listener. The settings are all in the environment, so no file is changed and a remote keeps its URL.

import { spawnSync } from "node:child_process";
import { isIP } from "node:net";
import { LOOPBACK_HOST } from "../../../client/connection.ts";
import { gitServiceOf } from "../../../protocol/broker/git-service.ts";
import { presetNameOf } from "../../../protocol/broker/presets.ts";
import { CliError } from "../../framework/errors.ts";
import { note } from "../../framework/output.ts";
import type { Service } from "./forward.ts";
import { listenOnPort } from "./listener.ts";
import { isExemptFromProxy } from "./no-proxy.ts";

/** git asks a helper only after a 401 from the vault or the service, which no password of the user's would mend. */
const HELPER_THAT_QUITS = `!f() {
  test "$1" = get || return 0
  echo "covault: The vault refused this agent's token, or the service refused the entry's secret." >&2
  echo quit=1
}; f`;

type Setting = [key: string, value: string];

export async function setUpGit(services: readonly Service[], env: Map<string, string>): Promise<void> {
  const owners = new Map<string, Service>();
  const settings: Setting[] = [];
  for (const service of services) {
    const prefixes = new Set(sitesOf(service).flatMap(remotePrefixes));
    for (const prefix of prefixes) {
      const other = owners.get(prefix);
      if (other) {
        const message = `Collision: "${other.name}" and "${service.name}" would both serve git at ${prefix}.`;
        throw new CliError("conflict", message, "Leave one out, or give each a base_url with a path of its own.");
      }
      owners.set(prefix, service);
    }
    settings.push(...(await settingsFor(service, [...prefixes], env)));
  }

  const config = readGitSettings(/^(url\..*insteadof|remote\..*url)$/, env);
  warnOfRivalRules([...owners.keys()], config);
  warnOfMissedRemotes([...owners.keys()], config);
  appendGitSettings(settings, env);
}

/** Under the proxy, a remote over HTTPS needs no change. One over SSH is sent that way too. */
export function setUpGitForProxy(services: readonly Service[], proxyUrl: string, env: Map<string, string>): void {
  const sites = services.filter(servesGit).map(({ broker }) => new URL(gitServiceOf(broker).base_url));
  const settings = sites.flatMap((site): Setting[] => {
    const [overHttps, ...overSsh] = remotePrefixes(site);
    return [
      ...overSsh.map((prefix): Setting => [`url.${overHttps}.insteadOf`, prefix]),
      // A proxy in the user's own config would come ahead of HTTPS_PROXY.
      [`http.${overHttps}.proxy`, proxyUrl],
      [`credential.${overHttps}.helper`, ""],
      [`credential.${overHttps}.helper`, HELPER_THAT_QUITS],
    ];
  });
  if (settings.length > 0) appendGitSettings(settings, env);
}

/** Without a git rule, the vault would send git's requests to GitHub's or GitLab's API. */
export function servesGit({ broker }: Service): boolean {
  return broker.git !== undefined || broker.preset === "git";
}

/** The URLs under which remotes name the service, best known first. A GitHub on loopback stands for github.com. */
export function sitesOf({ broker }: Service): [URL, ...URL[]] {
  const site = new URL(gitServiceOf(broker).base_url);
  const standsForGitHub = LOOPBACK_HOST.test(site.hostname) || site.hostname === "api.github.com";
  return presetNameOf(broker) === "github" && standsForGitHub ? [new URL("https://github.com"), site] : [site];
}

/** How the URL of a remote at this site may begin, over HTTPS and over SSH. */
function remotePrefixes({ origin, hostname, pathname }: URL): string[] {
  const bare = pathname.replace(/\/$/, "");
  // The slash keeps /acme from matching /acme-labs. A site that is one repository has nothing after it.
  const path = bare.endsWith(".git") ? bare : `${bare}/`;
  if (LOOPBACK_HOST.test(hostname)) return [origin + path];
  const overSsh = [
    `ssh://git@${hostname}`,
    `ssh://git@${hostname}:22`,
    `git+ssh://git@${hostname}`,
    `git@${hostname}:`,
  ];
  return [origin + path, ...overSsh.map((start) => start + path), `git@${hostname}:${path.slice(1)}`];
}

/**
 * git shows the rewritten URL in `git remote -v`, where gh looks for the host, and writes it into merge commits. So
 * where it can, the URL keeps the host's name and only becomes http://, with the listener as its proxy.
 */
async function settingsFor(service: Service, prefixes: string[], env: Map<string, string>): Promise<Setting[]> {
  const [{ hostname, pathname }] = sitesOf(service);
  const isNamed = !LOOPBACK_HOST.test(hostname) && !hostname.startsWith("[") && !isIP(hostname);
  const keepsName = isNamed && pathname === "/" && !isExemptFromProxy(hostname, env);

  const named = `http://${hostname}/`;
  const listener = await listenOnPort(service, keepsName ? { base: named } : {});
  const url = keepsName ? named : `${listener}/`;
  return [
    ...prefixes.map((prefix): Setting => [`url.${url}.insteadOf`, prefix]),
    [`http.${url}.proxy`, keepsName ? listener : ""],
    // In a header, the key is never offered to a credential helper to store.
    [`http.${url}.extraHeader`, `Authorization: Bearer ${service.key}`],
    // An empty value clears the list of helpers.
    [`credential.${url}.helper`, ""],
    [`credential.${url}.helper`, HELPER_THAT_QUITS],
  ];
}

/** git takes the longest rule, and of equal ones the first. So a rule of the user's own for the same site beats ours. */
function warnOfRivalRules(prefixes: readonly string[], config: readonly Setting[]): void {
  const rules = config.filter(([key]) => key.startsWith("url."));
  const beaten = prefixes.filter((prefix) => {
    return rules.some(
      ([key, from]) => from.startsWith(prefix) || (key.endsWith(".pushinsteadof") && prefix.startsWith(from)),
    );
  });
  if (beaten.length === 0) return;
  // The rule is not quoted, since people put tokens in these.
  const message = `git's own config rewrites URLs at ${beaten.join(", ")}, so those go around the broker.`;
  note(message, "Remove its insteadOf or pushInsteadOf rule.");
}

/** git compares a URL with a prefix letter by letter, so it misses one with a user name or with other capitals. */
function warnOfMissedRemotes(prefixes: readonly string[], config: readonly Setting[]): void {
  for (const [key, url] of config) {
    if (!key.startsWith("remote.") || prefixes.some((prefix) => url.startsWith(prefix))) continue;
    const plain = url.replace(/^(https?:\/\/)[^/]*@/, "$1").toLowerCase();
    const meant = prefixes.find((prefix) => plain.startsWith(prefix.toLowerCase()));
    if (meant) note(`git's ${key} goes around the broker.`, `Make it begin with exactly ${meant}`);
  }
}

/** Returns the settings in the user's config whose keys match. Keys are in lower case, apart from any URL in them. */
export function readGitSettings(keys: RegExp, env: ReadonlyMap<string, string>, ...flags: string[]): Setting[] {
  const args = ["config", ...flags, "--null", "--get-regexp", keys.source];
  const { stdout } = spawnSync("git", args, { env: Object.fromEntries(env), encoding: "utf8" });
  const settings = (stdout ?? "").split("\0").filter(Boolean);
  return settings.map((setting) => {
    const [key = "", value = ""] = setting.split("\n");
    return [key, value];
  });
}

export function appendGitSettings(settings: readonly Setting[], env: Map<string, string>): void {
  const inherited = env.get("GIT_CONFIG_COUNT") || "0";
  if (!/^\d{1,6}$/.test(inherited)) throw new CliError("usage", "GIT_CONFIG_COUNT is not a number.", "Unset it.");

  let count = Number(inherited);
  for (const [key, value] of settings) {
    env.set(`GIT_CONFIG_KEY_${count}`, key);
    env.set(`GIT_CONFIG_VALUE_${count}`, value);
    count++;
  }
  env.set("GIT_CONFIG_COUNT", String(count));
}
