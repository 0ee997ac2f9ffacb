// A proxy on another machine cannot reach a listener, and must not see its key.

import { inRanges } from "../../../protocol/addresses.ts";

const PROXY_VARIABLE = /^(https?|all)_proxy$/i;
const NO_PROXY_VARIABLES = ["no_proxy", "NO_PROXY"];
/** The end of an IPv6 address, such as `::1`, is no port. */
const PORT = /(?<!:):(\d+)$/;

/** Returns the patterns of the hosts that are reached without a proxy. */
export function exemptionsIn(env: ReadonlyMap<string, string>): string[] {
  return hostsIn(env.get("no_proxy") || env.get("NO_PROXY") || "");
}

export function exemptLoopbackFromProxy(env: Map<string, string>): void {
  const hasProxy = [...env].some(([name, value]) => PROXY_VARIABLE.test(name) && value !== "");
  if (!hasProxy) return;

  // Programs differ in which of the two they read first, so each must hold the whole list.
  const either = env.get("no_proxy") || env.get("NO_PROXY");
  for (const name of NO_PROXY_VARIABLES) env.set(name, withLoopback(env.get(name) || either));
}

export function withLoopback(list = ""): string {
  // Some programs take a star for "every host" only when it stands alone.
  if (list.trim() === "*") return list;
  return [...new Set([...hostsIn(list), "127.0.0.1", "localhost"])].join(",");
}

/** Exempts loopback, but none of these hosts. Returns whether that took away any of the user's own exemptions. */
export function exemptAllBut(hosts: readonly string[], env: Map<string, string>): boolean {
  const given = exemptionsIn(env);
  const coversNone = (pattern: string): boolean => !hosts.some((host) => mayCover(pattern, host));
  const kept = new Set([...given, "127.0.0.1", "localhost"].filter(coversNone));
  for (const name of NO_PROXY_VARIABLES) env.set(name, [...kept].join(","));
  return !given.every(coversNone);
}

/** Whether curl, and so git, might go around any proxy to reach this host. */
export function isExemptFromProxy(hostname: string, env: ReadonlyMap<string, string>): boolean {
  const patterns = NO_PROXY_VARIABLES.flatMap((name) => hostsIn(env.get(name) ?? ""));
  return patterns.some((pattern) => mayCover(pattern, hostname));
}

/** Programs differ in how they read a pattern. Some take a port, or a range of addresses. */
function mayCover(pattern: string, host: string): boolean {
  if (pattern.includes("/")) return inRanges(host, [pattern]);
  return host.endsWith(domainOf(pattern));
}

/** Reads a pattern as curl and Go do, for whom a domain takes in its subdomains. */
export function covers(pattern: string, host: string, port: number): boolean {
  if (pattern.includes("/")) return inRanges(host, [pattern]);
  const isSamePort = Number(PORT.exec(pattern)?.[1] ?? port) === port;
  return pattern === "*" || (isSamePort && `.${host}`.endsWith(`.${domainOf(pattern)}`));
}

function domainOf(pattern: string): string {
  const name = pattern.toLowerCase().replace(PORT, "");
  return name.replace(/^\*?\.?|\.$/g, "");
}

function hostsIn(list: string): string[] {
  return list.split(/[\s,]+/).filter(Boolean);
}
