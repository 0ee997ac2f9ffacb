// Which of a broker's keys go with each way of sending its secret. The vault enforces this. The CLI and the console check
// it first, so that nobody taps for settings that will be refused.

import { SECRET_PLACEHOLDER } from "./presets.ts";
import type { Broker } from "./wire/entries.ts";

export type BrokerAuth = NonNullable<Broker["auth"]>;

/** The one value of `auth` under which each of these keys has a meaning. */
const AUTH_OF_KEY = [
  ["header", "header"],
  ["prefix", "header"],
  ["username", "basic"],
  ["username_field", "basic"],
  ["param", "query"],
] as const;

/** A key that would be ignored is refused, since the owner would approve something that does not happen. */
export function problemWithAuth(broker: Broker): string | undefined {
  const { auth = "header" } = broker;
  for (const [key, itsAuth] of AUTH_OF_KEY) {
    if (broker[key] !== undefined && auth !== itsAuth) return `${key}: is only for auth "${itsAuth}"`;
  }
  if (auth === "basic" && (broker.username === undefined) === (broker.username_field === undefined)) {
    return 'username: auth "basic" takes either username or username_field';
  }
  if (auth === "query" && broker.param === undefined) return 'param: is required for auth "query"';
  if (auth === "path") {
    const [before = "", ...after] = broker.base_url.split(SECRET_PLACEHOLDER);
    const isInPath = /^https?:\/\/[^/]+\//.test(before);
    if (after.length !== 1 || !isInPath) return `base_url: must hold ${SECRET_PLACEHOLDER} once, in its path`;
  }
  return undefined;
}

/** Changes how the secret is sent, and drops the keys that belong to the other ways. */
export function withAuth<Settings extends Partial<Broker>>(settings: Settings, auth: BrokerAuth): Settings {
  const changed = { ...settings, auth: auth === "header" ? undefined : auth };
  for (const [key, itsAuth] of AUTH_OF_KEY) {
    if (itsAuth !== auth) delete changed[key];
  }
  return changed;
}
