// Starts the proxy for a run, and points the command's environment at it.
import { fileURLToPath } from "node:url";
import { userProxyFor } from "../../connection/proxy.ts";
import { CliError } from "../../framework/errors.ts";
import { codeOf, type Service } from "../broker/forward.ts";
import { setUpGitForProxy } from "../broker/git.ts";
import { exemptAllBut, exemptionsIn } from "../broker/no-proxy.ts";
import { certificatesFor } from "./certificates.ts";
import { Direct, hostOf, portOf } from "./direct.ts";
import { areRivals, type Route, routesOf } from "./routes.ts";
import { startProxy } from "./server.ts";
import { PROXY_VARIABLE, type ProxySetting } from "./setting.ts";
import { trustAuthority, userRoots } from "./trust.ts";

/** The build puts the script beside this file. */
const PRELOAD = fileURLToPath(new URL("proxy-preload.cjs", import.meta.url));

type Env = Map<string, string>;

export async function setUpProxy(services: readonly Service[], env: Env): Promise<void> {
  const routes = services.flatMap(routesOf);
  requireToldApart(routes, env);
  requireUsableProxy(env);

  const hosts = [...new Set(routes.map(({ base }) => hostOf(base)))];
  const certificates = await certificatesFor(hosts);
  const roots = userRoots(env);
  const url = await startProxy(routes, certificates, new Direct(roots, exemptionsIn(env)));

  trustAuthority(certificates.authority, roots, env);
  pointAt(url, hosts, env);
  setUpGitForProxy(services, url, env);
  const addresses = routes.map(({ base }) => `${base.hostname}:${portOf(base)}`);
  preloadInNode({ url, addresses, authority: certificates.authority }, env);
}

/** Two entries for one address are told apart by their stand-in keys, so the command must have both. */
function requireToldApart(routes: readonly Route[], env: Env): void {
  const hasKey = ({ service }: Route): boolean => [...env.values()].some((value) => value.includes(service.key));
  for (const route of routes.filter((one) => !hasKey(one))) {
    const rival = routes.find((other) => areRivals(route, other));
    if (!rival) continue;
    const message = `Collision: "${route.service.name}" and "${rival.service.name}" are both at ${route.base.href}`;
    throw new CliError("conflict", message, "Keep one, or set a variable to cvt+broker://ENTRY/key for each.");
  }
}

/** Otherwise every other host would be out of the command's reach. */
function requireUsableProxy(env: Env): void {
  for (const [name, value] of env) {
    if (!/^(https|all)_proxy$/i.test(name) || value === "" || value === process.env[name]) continue;
    const message = `${name} is set for the command alone, and --proxy would go around that proxy.`;
    throw new CliError("usage", message, "Set it in the environment that `covault run` starts in.");
  }
  try {
    userProxyFor(new URL("https://any.invalid"));
  } catch (error) {
    throw new CliError("usage", `--proxy cannot go through your own proxy (${codeOf(error)}).`, "Name an HTTP proxy.");
  }
}

/** The proxy applies the user's own settings to whatever it does not broker. */
function pointAt(url: string, hosts: readonly string[], env: Env): void {
  const names = ["https_proxy"];
  const isNarrowed = exemptAllBut(hosts, env);
  // Plain HTTP to a host that has lost its exemption must still go around the user's proxy.
  const hasOwnProxy = [...env].some(([name, value]) => value && /^(http|all)_proxy$/i.test(name));
  if (isNarrowed && hasOwnProxy) names.push("http_proxy");
  for (const name of names) env.set(name, url).set(name.toUpperCase(), url);

  // These tools put their own settings ahead of HTTPS_PROXY, or do not read it.
  for (const name of [...env.keys()].filter((one) => /^npm_config_https[_-]proxy$/i.test(one))) env.delete(name);
  env.set("npm_config_https_proxy", url).set("YARN_HTTPS_PROXY", url);
}

function preloadInNode(setting: ProxySetting, env: Env): void {
  const outer: ProxySetting[] = JSON.parse(env.get(PROXY_VARIABLE) || "[]");
  env.set(PROXY_VARIABLE, JSON.stringify([setting, ...outer]));
  const option = `--require ${JSON.stringify(PRELOAD)}`;
  const given = env.get("NODE_OPTIONS") ?? "";
  if (!given.includes(option)) env.set("NODE_OPTIONS", `${option} ${given}`.trim());
}
