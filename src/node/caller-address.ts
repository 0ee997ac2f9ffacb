// Finds the caller's address on Node, where a request may have come through proxies.

import type { IncomingMessage } from "node:http";
import { inRanges, parseAddress, parseRange } from "../protocol/addresses.ts";
import { badSetting, type Settings, setting } from "../vault/core/config.ts";

/** Matches the `::ffff:` that a dual-stack socket puts in front of an IPv4 address. */
const IPV4_MAPPED_PREFIX = /^::ffff:(?=.*\.)/i;

export function readTrustedProxies(settings: Settings): string[] {
  const ranges = setting(settings, "COVAULT_TRUSTED_PROXIES")?.split(/[\s,]+/) ?? [];
  if (!ranges.every(parseRange)) {
    throw badSetting("COVAULT_TRUSTED_PROXIES", "must list addresses or CIDR blocks, as in 127.0.0.1,10.0.0.0/8.");
  }
  return ranges;
}

/**
 * Walks back from the socket through X-Forwarded-For, and returns the first address that is not a trusted proxy.
 * Anything earlier in the header is only the caller's own claim. Returns null if that address is malformed.
 */
export function callerAddress(
  { socket, headers }: Pick<IncomingMessage, "socket" | "headers">,
  trusted: readonly string[],
): string | null {
  const forwardedFor = String(headers["x-forwarded-for"] ?? "");
  const hops = forwardedFor.split(",").filter(Boolean);
  let address = socket.remoteAddress ?? "";
  while (hops.length > 0 && inRanges(address, trusted)) {
    address = hops.pop()?.trim() ?? "";
  }
  if (parseAddress(address) === undefined) return null;
  return address.replace(IPV4_MAPPED_PREFIX, "");
}
