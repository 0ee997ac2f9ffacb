// Sends npm to a listener. npm fetches each tarball from the listener in place of the host that its URL names, so the
// lock file keeps the real URL. Under the proxy, npm, pnpm and yarn need only the stand-in key in place of their login.
import { existsSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { note } from "../../framework/output.ts";
import { privateFolder } from "../files.ts";
import { STAND_IN_PREFIX } from "../outer-run.ts";
import type { Call } from "./admit.ts";
import type { Service } from "./forward.ts";
import { listenOnPort } from "./listener.ts";
import { withLoopback } from "./no-proxy.ts";
import { readUserConfig } from "./user-config.ts";

const PUBLIC_REGISTRY = "https://registry.npmjs.org";
const VARIABLE_PREFIX = /^npm_config_/i;
/** A line of an .npmrc. The groups are its key, and its value without any quotes. */
const SETTING = /^[ \t]*([^\s;#=]+)[ \t]*=[ \t]*["']?([^\s"']*)/gm;
const SCOPED_REGISTRY = /^@.+:registry$/;

export async function setUpNpm(service: Service, env: Map<string, string>): Promise<void> {
  const { userConfig, current } = readConfig(env);
  const site = new URL(service.broker.base_url);
  const isService = (url: string): boolean => isSameRegistry(url, site);
  const scopedKeys = [...current]
    .filter(([key, url]) => SCOPED_REGISTRY.test(key) && isService(url))
    .map(([key]) => key);
  const usualRegistry = current.get("registry") ?? PUBLIC_REGISTRY;

  // npm sends tarballs only to its default registry, so the listener must be that even if the service has only some
  // scopes. Every other package is then sent on to where it came from before.
  function divert({ path, search }: Call): string | undefined {
    if (scopedKeys.length === 0 || isService(usualRegistry)) return undefined;
    const segments = percentDecode(path).split("/");
    const isInScope = segments.some((segment) => scopedKeys.includes(`${segment}:registry`));
    return isInScope ? undefined : urlAtRegistry(usualRegistry, path) + search;
  }

  // A tarball's URL keeps its path, so this listener has the same base path as the service.
  const basePath = `${withoutSlash(site.pathname)}/`;
  const origin = await listenOnPort(service, { base: basePath, divert });
  const registry = origin + basePath;

  // Some shells drop a variable whose name holds a slash or an @, so these go in a private copy of the user's config.
  const lines = [
    ...userConfig.split("\n").filter((line) => !line.trimStart().startsWith(`//${site.host}/`)),
    ...scopedKeys.map((key) => `${key}=${registry}`),
    // `npm publish` and `npm whoami` look for a login under the registry's whole URL, path included.
    `${registry.replace("http:", "")}:_authToken=${service.key}`,
  ];
  useAsUserConfig(lines, env);

  // Only a variable comes ahead of a project's own .npmrc.
  for (const key of ["registry", ...scopedKeys]) setVariable(env, key, registry);
  // npm compares this with the port in one place and without it in another, so no name matches a host that has one.
  setVariable(env, "replace-registry-host", site.port ? "always" : site.hostname);
  if (current.has("proxy") || current.has("https-proxy") || current.has("noproxy")) {
    setVariable(env, "noproxy", withLoopback(current.get("noproxy") ?? env.get("NO_PROXY")));
  }
}

/** A login of the user's own would take the calls around the broker, and without any, npm would not try some of them. */
export function setUpNpmForProxy(services: readonly Service[], env: Map<string, string>): void {
  if (services.length === 0) return;
  const { userConfig, aheadOfUser, current } = readConfig(env);
  const registries = [...current].filter(([key]) => SCOPED_REGISTRY.test(key)).map(([, url]) => url);
  registries.push(current.get("registry") ?? PUBLIC_REGISTRY);

  let lines = userConfig.split("\n");
  for (const service of services) {
    const site = new URL(service.broker.base_url);
    const address = `//${site.host}${withoutSlash(site.pathname)}`;
    const isLogin = (key: string): boolean =>
      [`${address}/`, `${address}:`].some((start) => key.startsWith(start)) && /:_(auth|password)/i.test(key);
    lines = [...lines.filter((line) => !isLogin(line.trimStart())), `${address}/:_authToken=${service.key}`];

    for (const [key, value] of [...current].filter(([one]) => isLogin(one))) {
      const variable = /^\$\{(\w+)\??\}$/.exec(value)?.[1];
      const takesKey = variable && key.endsWith(":_authToken") && !hasOtherKey(variable, service, env);
      if (takesKey) env.set(variable, service.key);
      else if (aheadOfUser.has(key)) {
        const message = `This project has a login of its own for ${site.host}, so npm goes around the broker.`;
        note(message, "Remove it from the project's .npmrc, or from the npm_config_ variable.");
      }
    }

    const isInUse = registries.some((url) => isSameRegistry(url, site) || url.startsWith(`https:${address}/`));
    if (!isInUse && services.length === 1) lines.push(`registry=https:${address}/`);
  }
  useAsUserConfig(lines, env);
}

/** An .npmrc for GitHub's registry often names GITHUB_TOKEN, which this run may have set for another entry. */
function hasOtherKey(variable: string, { key }: Service, env: ReadonlyMap<string, string>): boolean {
  const value = env.get(variable) ?? "";
  return value.startsWith(STAND_IN_PREFIX) && value !== key && value !== process.env[variable];
}

interface Config {
  /** The text of the user's own .npmrc. */
  userConfig: string;
  /** The settings of the project and the environment. */
  aheadOfUser: Map<string, string>;
  current: Map<string, string>;
}

function readConfig(env: ReadonlyMap<string, string>): Config {
  const fromEnv = settingsInEnvironment(env);
  const userConfig = readUserConfig(fromEnv.get("userconfig") ?? join(env.get("HOME") || homedir(), ".npmrc"));
  const aheadOfUser = new Map([...settingsIn(projectConfig()), ...fromEnv]);
  return { userConfig, aheadOfUser, current: new Map([...settingsIn(userConfig), ...aheadOfUser]) };
}

function useAsUserConfig(lines: readonly string[], env: Map<string, string>): void {
  const copy = join(privateFolder(), "npmrc");
  writeFileSync(copy, `${lines.join("\n")}\n`, { mode: 0o600 });
  setVariable(env, "userconfig", copy);
}

function isSameRegistry(url: string, site: URL): boolean {
  return URL.canParse(url) && withoutSlash(new URL(url).href) === withoutSlash(site.href);
}

/** A tarball's path already begins with its registry's own path, and a package's name does not. */
function urlAtRegistry(registry: string, path: string): string {
  const basePath = withoutSlash(new URL(registry).pathname);
  const rest = path.startsWith(`${basePath}/`) ? path.slice(basePath.length) : path;
  return withoutSlash(registry) + rest;
}

function withoutSlash(url: string): string {
  return url.replace(/\/$/, "");
}

function settingsIn(npmrc: string): [string, string][] {
  return [...npmrc.matchAll(SETTING)].map(([, key = "", value = ""]) => [key, value]);
}

/** Returns the .npmrc of each package that the current folder is in, outermost first. One may be a workspace's root. */
function projectConfig(folder = process.cwd()): string {
  const outer = dirname(folder) === folder ? "" : projectConfig(dirname(folder));
  const isProject = folder === process.cwd() || existsSync(join(folder, "package.json"));
  return isProject ? `${outer}\n${readUserConfig(join(folder, ".npmrc"))}` : outer;
}

/** Returns the setting that npm reads from a variable of this name, if any. */
function keyOf(variable: string): string | undefined {
  if (!VARIABLE_PREFIX.test(variable)) return undefined;
  return variable.replace(VARIABLE_PREFIX, "").replaceAll("_", "-").toLowerCase();
}

function settingsInEnvironment(env: ReadonlyMap<string, string>): Map<string, string> {
  const settings = new Map<string, string>();
  for (const [name, value] of env) {
    const key = keyOf(name);
    if (key && value) settings.set(key, value);
  }
  return settings;
}

/** npm reads a variable's name in either case, so any other spelling is removed. */
function setVariable(env: Map<string, string>, key: string, value: string): void {
  for (const name of env.keys()) {
    if (keyOf(name) === key) env.delete(name);
  }
  env.set(`npm_config_${key.replaceAll("-", "_")}`, value);
}
