// Where git's own requests go. GitHub and GitLab serve git beside their API, and take the same token there as a Basic
// password, so one entry serves both. The vault, the CLI and the console's approval screen must agree on the address.

import type { Broker } from "../wire/entries.ts";
import { presetNameOf } from "./presets.ts";

/** The user name that each of these services expects beside a token. */
const TOKEN_USERNAMES = new Map([
  ["github", "x-access-token"],
  ["gitlab", "oauth2"],
]);

/** Returns the settings that apply to git's requests. For most entries they are the entry's own. */
export function gitServiceOf(broker: Broker): Broker {
  const username = TOKEN_USERNAMES.get(presetNameOf(broker) ?? "");
  if (!broker.git || !username) return broker;

  const baseUrl = broker.base_url
    .replace(/^https:\/\/api\.github\.com\/?$/, "https://github.com")
    // A server of one's own has its API under /api/v3 or /api/v4, and git at the root.
    .replace(/\/api\/v\d\/?$/, "");
  if (broker.auth === "basic") return { ...broker, base_url: baseUrl };
  return { ...broker, base_url: baseUrl, auth: "basic", username };
}
