// Where an entry's secret may be sent. The owner signed this rule, and it is inside the entry's envelope.
import { VaultError } from "../../protocol/errors.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { VaultConfig } from "../core/config.ts";
import { requireEgress } from "../core/egress.ts";
import { type Content, TOTP_FIELD } from "../entries/content.ts";

const DEFAULT_METHODS = ["GET", "HEAD"];

export function checkBroker(config: VaultConfig, { broker, fields }: Content, where: string, ruleIsNew: boolean): void {
  if (!broker) return;
  if (ruleIsNew) requireEgress(config, broker.base_url, `${where}broker.base_url`);
  const field = fields.find(({ name }) => name === broker.field);
  if (!field || field.kind === "l3" || field.name === TOTP_FIELD) {
    throw new VaultError(
      "bad_request",
      `${where}broker.field: must name a field of the entry that is neither L3 nor ${TOTP_FIELD}.`,
    );
  }
}

/** Whether some server could read the path as leading elsewhere, however often it decodes it. */
function isAmbiguous(path: string): boolean {
  const decoded = path.replace(/%(25)*([0-9a-f]{2})/gi, (_, __, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  const overlongOrWide = /[\xc0\xc1]|\xef\xbc[\x8e\x8f\xbc]|%u/i;
  const slashes = (text: string): number => text.split("/").length;
  const hasControl = [...decoded].some((char) => char < " ");
  return (
    slashes(decoded) !== slashes(path) ||
    hasControl ||
    /\\|\/\/|%[0-9a-f]{2}|\/[. ]+(\/|;|\?|#|$)/i.test(decoded) ||
    overlongOrWide.test(decoded)
  );
}

/** `rest` is what follows the entry in the call's path: empty, or starting with a slash. */
export function targetOf(broker: Broker, method: string, rest: string, search: string): URL {
  const refuse = (reason: string, message: string): VaultError => new VaultError("forbidden", message, { reason });
  const methods: readonly string[] = broker.methods ?? DEFAULT_METHODS;
  if (!methods.includes(method) || new URLSearchParams(search).has("_method")) {
    throw refuse("method_not_allowed", `This entry's broker allows only ${methods.join(", ")}. Ask the vault's owner.`);
  }
  const base = new URL(broker.base_url);
  const path = base.pathname.replace(/\/$/, "") + rest || "/";
  const url = new URL(base.origin + path + search);
  if (isAmbiguous(rest) || url.origin !== base.origin || url.pathname !== path) {
    throw refuse(
      "ambiguous_path",
      "The path holds a dot segment, an encoded slash, a backslash or //, so it is not sent.",
    );
  }
  const under = (prefix: string): boolean =>
    (rest || "/") === prefix || `${rest}/`.startsWith(prefix.replace(/\/?$/, "/"));
  if (broker.paths && !broker.paths.some(under)) {
    throw refuse(
      "path_not_allowed",
      `This entry's broker allows only paths under ${broker.paths.join(", ")}. Ask the vault's owner.`,
    );
  }
  return url;
}
