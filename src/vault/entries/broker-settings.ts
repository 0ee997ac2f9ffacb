import { problemWithAuth } from "../../protocol/broker/checks.ts";
import { problemWithAskRules } from "../../protocol/broker/rule-checks.ts";
import { fieldsNamedBy, isLogin } from "../../protocol/broker/settings.ts";
import { VaultError } from "../../protocol/errors.ts";
import { parseKeyLine } from "../../protocol/logins/ssh-key-line.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { VaultConfig } from "../core/config.ts";
import { requireEgress } from "../core/egress.ts";
import type { Content } from "./content.ts";
import { TOTP_FIELD } from "./content.ts";
import { requireFitSecret } from "./login-secret.ts";

/** `where` prefixes the key's name in an error. Stored settings are checked again only if the write sets the broker. */
export function checkBroker(
  config: VaultConfig,
  content: Content,
  where: string,
  brokerIsNew: boolean,
  before?: Broker,
): void {
  const { broker, fields } = content;
  if (!broker) return;
  if (brokerIsNew) {
    checkSettings(config, broker, where);
    const problem = problemWithAskRules(broker, before);
    if (problem) throw new VaultError("bad_request", `${where}broker.${problem}.`);
  }
  for (const [key, fieldName] of fieldsNamedBy(broker)) {
    const field = fields.find(({ name }) => name === fieldName);
    if (!field || field.kind === "l3" || field.name === TOTP_FIELD) {
      const message = `${where}broker.${key}: must name a field of the entry that is neither hardware-only nor ${TOTP_FIELD}.`;
      throw new VaultError("bad_request", message);
    }
  }
  requireFitSecret(content, where);
}

/** The checks that need nothing but the settings. */
export function checkSettings(config: VaultConfig, broker: Broker, where: string): void {
  const problem = problemWithAuth(broker) ?? problemWithHostKeys(broker);
  if (problem) throw new VaultError("bad_request", `${where}broker.${problem}.`);
  // The vault never connects to the server of a login, so that may be on any network.
  if (isLogin(broker)) return;
  requireEgress(config, broker.base_url, `${where}broker.base_url`);
  if (broker.token_url) requireEgress(config, broker.token_url, `${where}broker.token_url`);
  for (const host of broker.hosts ?? []) requireEgress(config, `https://${host}`, `${where}broker.hosts`);
}

function problemWithHostKeys({ host_keys = [] }: Broker): string | undefined {
  const damaged = host_keys.findIndex((line) => !parseKeyLine(line));
  return damaged < 0 ? undefined : `host_keys[${damaged}]: is cut short, or is not a key of the type that it names`;
}
