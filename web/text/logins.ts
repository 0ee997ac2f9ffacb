// Puts the settings of a login to Postgres or SSH into words. A parked change may hold settings that the vault will refuse.
import { type PostgresUrl, parsePostgresUrl, requiresTls, serverOf } from "../../src/protocol/logins/postgres-url.ts";
import { publicHalfOf, readPrivateKey } from "../../src/protocol/logins/ssh-formats.ts";
import { findHostKey, fingerprintOf, formatKeyLine, parseKeyLine } from "../../src/protocol/logins/ssh-key-line.ts";
import type { Broker, EntryMeta, EntryUpdate } from "../../src/protocol/wire/entries.ts";
import type { Fact } from "../ui/layout.tsx";
import { typedValue } from "./field-kinds.ts";
import { count, quote } from "./format.ts";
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
    ["Login", `Logs in to Postgres as ${accountOf(url)}, with the password in ${quote(field)}.`],
    ["Database", `${quote(url.database)}. The account's other databases are open too.`],
    ["TLS", tlsInWords(url) + BINDING_WORDS[url.channelBinding]],
  ];
  return parameters.length > 0 ? [...facts, ["Parameters", parameters.join(", ")]] : facts;
}

const BINDING_WORDS = { disable: " Channel binding is off.", prefer: "", require: " Channel binding is required." };

/** This follows what the relay does, in src/cli/run/logins/postgres-connect.ts. */
function protectionsOf({ sslmode, sslrootcert, channelBinding }: PostgresUrl) {
  const triesTls = sslmode !== "disable";
  return {
    triesTls,
    needsTls: requiresTls({ sslmode }) || channelBinding === "require",
    checksCertificate: sslmode.startsWith("verify-") || Boolean(sslrootcert),
    checksName: sslmode === "verify-full" || sslrootcert === "system",
    triesBinding: triesTls && channelBinding !== "disable",
    needsBinding: channelBinding === "require",
  };
}

function tlsInWords(url: PostgresUrl): string {
  const { sslmode, sslrootcert } = url;
  const { triesTls, needsTls, checksCertificate, checksName } = protectionsOf(url);
  if (!triesTls) return "None, so anyone on the way can read or change the session.";
  if (!needsTls)
    return "Optional, and the server is not verified, so anyone on the way may read or change the session.";
  if (!requiresTls({ sslmode })) return "Required, but the server's certificate is not verified.";
  if (!checksCertificate) {
    return "Required, but the server is not verified, unless the agent's machine has a root certificate for Postgres.";
  }
  const roots = sslrootcert ? ` against ${sslrootcert === "system" ? "the public roots" : quote(sslrootcert)}` : "";
  if (checksName) return `Required. The server's certificate and name are verified${roots}.`;
  return `Required. The server's certificate is verified${roots}, but it may be for another name.`;
}

function sshFacts({ field, users, host_keys = [] }: Broker): Facts {
  return [
    [
      "Login",
      `Logs in to SSH as ${usersInWords(users)}, with the key in ${quote(field)}, and only to the servers listed here.`,
    ],
    ...host_keys.map((line): Facts[number] => ["Server", hostKeyInWords(line)]),
  ];
}

function usersInWords(users: readonly string[] | undefined): string {
  return users ? users.map(quote).join(" or ") : "any user";
}

/** The name is only a comment that someone wrote. The fingerprint is what identifies the server. */
function hostKeyInWords(line: string): string {
  const parsed = parseKeyLine(line);
  if (!parsed) return "A damaged key, which the vault will refuse.";
  return `${parsed.comment ? quote(parsed.comment) : "Unnamed"}, with the key ${fingerprintOf(parsed.key)}.`;
}

/** A sentence for the top of an approval, and any facts that go with it. */
export type Warning = [sentence: string, ...facts: Fact[]];

/** Points out what new settings let a login do that it could not before. `before` is the settings of a login. */
export function loginWarnings(before: Broker, after: Broker): Warning[] {
  if (after.auth !== before.auth) return [["This replaces the login, and its limits, with another kind of broker."]];
  return before.auth === "ssh" ? sshWarnings(before, after) : postgresWarnings(before, after);
}

function sshWarnings({ users, host_keys = [] }: Broker, after: Broker): Warning[] {
  const warnings: Warning[] = [];
  const addedUsers = after.users?.filter((user) => !users?.includes(user));
  if (users && addedUsers?.length !== 0) {
    warnings.push([`It will log in as ${usersInWords(addedUsers)}. Until now it was only ${usersInWords(users)}.`]);
  }

  const addedKeys = (after.host_keys ?? []).filter((line) => {
    const parsed = parseKeyLine(line);
    return !parsed || !findHostKey(host_keys, parsed.key);
  });
  const facts: Facts = addedKeys.map((line) => ["New host key", hostKeyInWords(line)]);
  if (facts.length > 0) warnings.push([`It will trust ${count(facts.length, "new host key")}.`, ...facts]);
  return warnings;
}

/** The entry's page shows only the key in use, so this is the last that the owner sees of the old one's line. */
export function oldKeyWarnings({ broker, public_key }: EntryMeta, update: EntryUpdate): Warning[] {
  if (!broker || !public_key) return [];
  const { broker: after = broker, fields } = update;
  const holdsOldKey = (field: string): boolean => {
    const typed = typedValue(fields?.[field]);
    if (typed === undefined) return field === broker.field && (!fields || Object.hasOwn(fields, field));
    const key = readPrivateKey(typed);
    return key !== undefined && formatKeyLine(publicHalfOf(key)) === public_key;
  };
  if (after?.auth === "ssh" && holdsOldKey(after.field)) return [];

  const where = holdsOldKey(broker.field) ? quote(broker.field) : "the entry's history";
  const sentence = `The old key stays in ${where}, and works until you take its line out of authorized_keys.`;
  return [[sentence, ["Old key's line", public_key]]];
}

function postgresWarnings(before: Broker, after: Broker): Warning[] {
  const from = parsePostgresUrl(before.base_url);
  const to = parsePostgresUrl(after.base_url ?? "");
  if (typeof from === "string" || typeof to === "string") return [];

  const warnings: Warning[] = [];
  if (from.user !== to.user || serverOf(from) !== serverOf(to)) {
    warnings.push([`It will log in as ${accountOf(to)}. Until now it was ${accountOf(from)}.`]);
  }

  const had = protectionsOf(from);
  const kept = Object.values(protectionsOf(to));
  const isWeaker = Object.values(had).some((wasOn, i) => wasOn && !kept[i]);
  const oldTls: Fact = ["TLS until now", tlsInWords(from) + BINDING_WORDS[from.channelBinding]];
  if (isWeaker) warnings.push(["Its TLS will be weaker.", oldTls]);
  else if (had.checksCertificate && from.sslrootcert !== to.sslrootcert) {
    warnings.push(["It will trust other root certificates.", oldTls]);
  }
  return warnings;
}

function accountOf(url: PostgresUrl): string {
  return `${quote(url.user)} at ${serverOf(url)}`;
}
