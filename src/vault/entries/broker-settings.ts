import { problemWithAuth } from "../../protocol/broker/checks.ts";
import { problemWithAskRules } from "../../protocol/broker/rule-checks.ts";
import { fieldsNamedBy } from "../../protocol/broker/settings.ts";
import { VaultError } from "../../protocol/errors.ts";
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
  before?: Broker,
): void {
  if (!broker) return;
  if (brokerIsNew) {
    checkAddresses(config, broker, where);
    const problem = problemWithAuth(broker) ?? problemWithAskRules(broker, before);
    if (problem) throw new VaultError("bad_request", `${where}broker.${problem}.`);
  }
  for (const [key, fieldName] of fieldsNamedBy(broker)) {
    const field = fields.find(({ name }) => name === fieldName);
    if (!field || field.kind === "l3" || field.name === TOTP_FIELD) {
      const message = `${where}broker.${key}: must name a field of the entry that is neither hardware-only nor ${TOTP_FIELD}.`;
      throw new VaultError("bad_request", message);
    }
  }
}

export function checkAddresses(config: VaultConfig, broker: Broker, where: string): void {
  requireEgress(config, broker.base_url, `${where}broker.base_url`);
  if (broker.token_url) requireEgress(config, broker.token_url, `${where}broker.token_url`);
  for (const host of broker.hosts ?? []) requireEgress(config, `https://${host}`, `${where}broker.hosts`);
}
