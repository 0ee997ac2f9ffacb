// Where git's own requests go, and GitHub's GraphQL. GitHub and GitLab serve git beside their API, and take the same
// token there as a Basic password, so one entry serves both. The vault, the CLI and the console's approval screen must
// agree on the address.

import type { Broker } from "../wire/entries.ts";
import { presetNameOf } from "./presets.ts";

/** The user name that each of these services expects beside a token. */
const TOKEN_USERNAMES = new Map([
  ["github", "x-access-token"],
  ["gitlab", "oauth2"],
]);

/** The paths that Git LFS asks for. The groups are the repository, which may be all of `base_url`, and the route. */
export const LFS_PATH =
  /^(|.*\.git)\/(?:info\/lfs|gitlab-lfs)\/(objects\/batch|locks\/verify|verify|objects\/[\da-f]{64}(?:\/\d+)?)$/;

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

/** Returns the settings that apply to `/graphql`. GitHub Enterprise Server has that beside `/api/v3`, and not under it. */
export function graphqlServiceOf(broker: Broker): Broker {
  const base_url = broker.base_url.replace(/\/api\/v3\/?$/, "/api");
  return presetNameOf(broker) === "github" ? { ...broker, base_url } : broker;
}
