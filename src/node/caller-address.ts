import type { IncomingMessage } from "node:http";
import { inRanges, parseAddress, parseRange } from "../protocol/addresses.ts";
import { badSetting, type Settings, setting } from "../vault/core/config.ts";

export function readTrustedProxies(settings: Settings): string[] {
  const ranges = setting(settings, "COVAULT_TRUSTED_PROXIES")?.split(/[\s,]+/) ?? [];
  if (!ranges.every(parseRange))
    throw badSetting("COVAULT_TRUSTED_PROXIES", "must list addresses or CIDR blocks, as in 127.0.0.1,10.0.0.0/8.");
  return ranges;
}

/** The nearest hop that is no trusted proxy. Whatever stands before it in X-Forwarded-For is the caller's own claim. */
export function callerAddress(
  { socket, headers }: Pick<IncomingMessage, "socket" | "headers">,
  trusted: readonly string[],
): string | null {
  const claimed = String(headers["x-forwarded-for"] ?? "")
    .split(",")
    .filter(Boolean);
  let address = socket.remoteAddress ?? "";
  while (claimed.length > 0 && inRanges(address, trusted)) address = claimed.pop()?.trim() ?? "";
  return parseAddress(address) === undefined ? null : address.replace(/^::ffff:(?=.*\.)/i, "");
}
