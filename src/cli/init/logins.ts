// Decides which Postgres URLs can become logins that the vault answers, so that the app never holds their password.
import type { Assignment } from "../../importers/env/dotenv.ts";
import { GUESSABLE, isGuessable } from "../../protocol/logins/password.ts";
import { parsePostgresUrl } from "../../protocol/logins/postgres-url.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import { isBrokerUrl, targetOf } from "../project/manifest.ts";
import type { Secret } from "./plan.ts";

/** The use-only field that keeps the URL as it was written, for the owner to put back after `init --undo`. */
export const URL_FIELD = "original_url";
const PASSWORD_FIELD = "password";

export const HOW_TO_MOVE_A_LOGIN =
  "For another server, user or option, take the variable out of covault.toml, put the URL in its env file, and run `covault init`. The old entry stays for the owner to delete.";

type Login = Secret & { broker: Broker };

/** The groups are what comes before the password, the password, and what follows its @. */
const WITH_PASSWORD = /^(postgres(?:ql)?:\/\/[^:/?#@]*):([^/?#]+|.+?)@(.*)$/s;
/** Loopback, Docker's name for its host, or a socket. */
const THIS_MACHINE = /^((.+\.)?localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1]|host\.docker\.internal|%2f.*|)$/i;
const SOCKET_PARAMETER = /[?&]host=(\/|%2f)/i;

/**
 * Returns the secret as a login, or why it cannot be one, or undefined if it is no URL for another machine.
 * `others` has the folder's variables, moved or not, and `containers` the names of Compose's services.
 */
export function loginFor(
  secret: Secret,
  others: readonly Pick<Assignment, "name" | "value">[],
  containers: readonly string[],
): Login | string | undefined {
  const [, , , address = ""] = WITH_PASSWORD.exec(secret.value) ?? [];
  const host = address.replace(/(:\d*)?([/?].*)?$/s, "");
  if (THIS_MACHINE.test(host) || SOCKET_PARAMETER.test(address) || containers.includes(host)) return undefined;

  // The relay's URL ends in a query of its own, so nothing can be added to it.
  const spellings = [`$${secret.label}`, `\${${secret.label}}`];
  const namesIt = (value: string): boolean =>
    [...value.matchAll(/\$\{?(\w+)/g)].some(([, name]) => name === secret.label);
  const builder = others.find(({ value }) => namesIt(value) && !spellings.includes(value));
  if (builder) return `${builder.name} is built from it`;
  const tlsSetting = others.find(({ name, value }) => /^PG(SSL|CHANNELBINDING)/.test(name) && value !== "");
  if (tlsSetting) return `the relay would not obey ${tlsSetting.name}. Put that setting in the URL`;
  return asLogin(secret);
}

/**
 * For a variable that has `reference` so far. Returns the secret as that login's new password, or why it cannot be, or
 * undefined if the variable is no login.
 */
export function newPasswordFor(secret: Secret, reference = ""): Login | string | undefined {
  if (!isBrokerUrl(reference) || /^https?:/.test(secret.value)) return undefined;
  const login = asLogin(secret);
  return typeof login === "string" ? login : { ...login, joins: targetOf(reference)?.entry, replaces: reference };
}

/** No reason quotes the URL. */
function asLogin(secret: Secret): Login | string {
  const [, start, written, address] = WITH_PASSWORD.exec(secret.value) ?? [];
  if (written === undefined) return "it is not a Postgres URL with a password";
  const password = decodePassword(written);
  if (password === undefined) return "drivers may differ on what its password is. Percent-encode that";

  const base_url = `${start}@${address}`;
  const parsed = parsePostgresUrl(base_url);
  if (typeof parsed === "string") return `its URL ${parsed}`;
  if (isGuessable(password)) return `its password ${GUESSABLE}`;

  const broker = { auth: "postgres", field: PASSWORD_FIELD, base_url } as const;
  return { ...secret, field: PASSWORD_FIELD, value: password, loginUrl: secret.value, useOnly: true, broker };
}

function decodePassword(written: string): string | undefined {
  try {
    return /[/?#]/.test(written) ? undefined : decodeURIComponent(written);
  } catch {
    return undefined;
  }
}
