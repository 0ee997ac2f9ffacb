// Puts the settings of a login to Postgres or SSH into words. A parked change may hold settings that the vault will refuse.
import { type PostgresUrl, parsePostgresUrl, requiresTls, serverOf } from "../../src/protocol/logins/postgres-url.ts";
import { fingerprintOf, parseKeyLine } from "../../src/protocol/logins/ssh-key-line.ts";
import type { Broker } from "../../src/protocol/wire/entries.ts";
import { quote } from "./format.ts";
import type { Facts } from "./minting.ts";

export const IN_LOGIN_SENTENCES = ["field", "base_url", "auth", "host_keys", "users", "ask"] as const;

export function loginFacts(broker: Broker): Facts {
  const facts = broker.auth === "ssh" ? sshFacts(broker) : postgresFacts(broker);
  return [...facts, ["Tap", broker.ask?.length ? "Each login waits for a tap." : "Logins do not wait for a tap."]];
}

/** Says only where it logs in, and as whom. */
export function loginInBrief(broker: Broker): string {
  const kept = loginFacts(broker).filter(([label]) => label === "Login" || label === "Server");
  return kept.map(([, text]) => text).join(" ");
}

/** The URL itself is never shown, since one that cannot be used may hold a password. */
function postgresFacts({ base_url, field }: Broker): Facts {
  const url = parsePostgresUrl(base_url);
  if (typeof url === "string") return [["Login", `The vault will refuse this, because a Postgres URL ${url}.`]];
  const parameters = url.clientParameters.map(quote);
  const facts: Facts = [
    ["Login", `Logs in to Postgres as ${quote(url.user)} at ${serverOf(url)}, with the password in ${quote(field)}.`],
    ["Database", `${quote(url.database)}. The account's other databases are open too.`],
    ["TLS", tlsInWords(url) + BINDING_WORDS[url.channelBinding]],
  ];
  return parameters.length > 0 ? [...facts, ["Parameters", parameters.join(", ")]] : facts;
}

const BINDING_WORDS = { disable: " Channel binding is off.", prefer: "", require: " Channel binding is required." };

/** This follows what the relay does, in src/cli/run/logins/postgres-connect.ts. */
function tlsInWords({ sslmode, sslrootcert, channelBinding }: PostgresUrl): string {
  if (sslmode === "disable") return "None, so anyone on the way can read or change the session.";
  if (!requiresTls({ sslmode })) {
    if (channelBinding === "require") return "Required, but the server's certificate is not verified.";
    return "Optional, and the server is not verified, so anyone on the way may read or change the session.";
  }
  if (sslmode === "require" && !sslrootcert) {
    return "Required, but the server is not verified, unless the agent's machine has a root certificate for Postgres.";
  }
  const roots = sslrootcert ? ` against ${sslrootcert === "system" ? "the public roots" : quote(sslrootcert)}` : "";
  const checksName = sslmode === "verify-full" || sslrootcert === "system";
  if (checksName) return `Required. The server's certificate and name are verified${roots}.`;
  return `Required. The server's certificate is verified${roots}, but it may be for another name.`;
}

function sshFacts({ field, users, host_keys = [] }: Broker): Facts {
  const who = users ? users.map(quote).join(" or ") : "any user";
  return [
    ["Login", `Logs in to SSH as ${who}, with the key in ${quote(field)}, and only to the servers listed here.`],
    ...host_keys.map((line): Facts[number] => ["Server", hostKeyInWords(line)]),
  ];
}

/** The name is only a comment that someone wrote. The fingerprint is what identifies the server. */
function hostKeyInWords(line: string): string {
  const parsed = parseKeyLine(line);
  if (!parsed) return "A damaged key, which the vault will refuse.";
  return `${parsed.comment ? quote(parsed.comment) : "Unnamed"}, with the key ${fingerprintOf(parsed.key)}.`;
}
