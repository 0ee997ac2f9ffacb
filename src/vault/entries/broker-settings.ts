import { VaultError } from "../../protocol/errors.ts";
import { SECRET_PLACEHOLDER } from "../../protocol/presets.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { VaultConfig } from "../core/config.ts";
import { requireEgress } from "../core/egress.ts";
import type { Content } from "./content.ts";
import { TOTP_FIELD } from "./content.ts";

/** `where` prefixes the key's name in an error. Stored settings are checked again only if the write sets the broker. */
export function checkBroker(
  config: VaultConfig,
  { broker, fields }: Content,
  where: string,
  brokerIsNew: boolean,
): void {
  if (!broker) return;
  if (brokerIsNew) {
    requireEgress(config, broker.base_url, `${where}broker.base_url`);
    const problem = problemWithAuth(broker);
    if (problem) throw new VaultError("bad_request", `${where}broker.${problem}.`);
  }
  for (const key of ["field", "username_field"] as const) {
    if (broker[key] === undefined) continue;
    const field = fields.find(({ name }) => name === broker[key]);
    if (!field || field.kind === "l3" || field.name === TOTP_FIELD) {
      const message = `${where}broker.${key}: must name a field of the entry that is neither hardware-only nor ${TOTP_FIELD}.`;
      throw new VaultError("bad_request", message);
    }
  }
}

/** The one value of `auth` under which each of these keys has a meaning. */
const AUTH_OF_KEY = [
  ["header", "header"],
  ["prefix", "header"],
  ["username", "basic"],
  ["username_field", "basic"],
  ["param", "query"],
] as const;

/** A key that would be ignored is refused, since the owner would approve something that does not happen. */
function problemWithAuth(broker: Broker): string | undefined {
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
