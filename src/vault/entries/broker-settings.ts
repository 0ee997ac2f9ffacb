// Checks an entry's broker settings when they are written. broker/call.ts applies them to each call.

import { VaultError } from "../../protocol/errors.ts";
import type { VaultConfig } from "../core/config.ts";
import { requireEgress } from "../core/egress.ts";
import type { Content } from "./content.ts";
import { TOTP_FIELD } from "./content.ts";

/** `where` prefixes the key's name in an error. A stored URL is checked again only if the write sets the broker. */
export function checkBroker(
  config: VaultConfig,
  { broker, fields }: Content,
  where: string,
  brokerIsNew: boolean,
): void {
  if (!broker) return;
  if (brokerIsNew) requireEgress(config, broker.base_url, `${where}broker.base_url`);
  const field = fields.find(({ name }) => name === broker.field);
  if (!field || field.kind === "l3" || field.name === TOTP_FIELD) {
    throw new VaultError(
      "bad_request",
      `${where}broker.field: must name a field of the entry that is neither L3 nor ${TOTP_FIELD}.`,
    );
  }
}
