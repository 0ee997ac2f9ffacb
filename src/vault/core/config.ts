// Reads and checks a host's settings, once, when it starts. A bad setting gives an error that names it.

import { KEY_BYTES } from "../../crypto/keyring.ts";
import { type Bytes, fromBase64 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { DATABASE_TIME_BUDGET_MS, DAY, LIFETIMES } from "../../protocol/limits.ts";
import type { RemoteDatabase } from "../../store/drivers/remote.ts";

export type Settings = Readonly<Record<string, unknown>>;

export interface VaultConfig {
  rootKey: Bytes;
  /** If the vault key is still wrapped under this one, it is moved to `rootKey` when the vault is opened. */
  previousRootKey?: Bytes;
  /** Needed only until the vault is set up. Null if the host has dropped it, and undefined if it was never given. */
  setupCode: string | null | undefined;
  origin: string;
  /** What people call the vault, such as its customer's name. A hosted vault's is its slug. */
  name?: string;
  /** The WebAuthn relying party id, which is the origin's host. Hardware keys are tied to it. */
  rpId: string;
  sandbox: boolean;
  /** Whether the broker and webhooks may call loopback and private addresses. */
  allowPrivate: boolean;
  /** How long access records are kept. */
  auditSeconds: number;
  /** How long one request may wait on the database, over all of its round trips. */
  databaseTimeBudgetMs: number;
  /** How many rows the database may write in a day, if its host has such a limit. Clients warn of a large import by it. */
  dailyRowQuota?: number;
}

const MIN_SETUP_CODE_CHARS = 8;
const MAX_NAME_CHARS = 60;
const PREVIOUS_KEY = "COVAULT_PREVIOUS_ROOT_KEY";

export function badSetting(name: string, problem: string): VaultError {
  return new VaultError("service_unavailable", `${name} ${problem}`, { reason: "setting" });
}

/** An empty setting counts as unset. */
export function setting(settings: Settings, name: string): string | undefined {
  const text = String(settings[name] ?? "").trim();
  return text === "" ? undefined : text;
}

export function readConfig(settings: Settings): VaultConfig {
  const origin = readOrigin(settings);
  return {
    rootKey: readKey(settings, "COVAULT_ROOT_KEY"),
    previousRootKey: setting(settings, PREVIOUS_KEY) ? readKey(settings, PREVIOUS_KEY) : undefined,
    setupCode: readFlag(settings, "COVAULT_SETUP_DONE") ? null : readSetupCode(settings),
    origin: origin.origin,
    rpId: origin.hostname,
    name: readName(settings),
    auditSeconds: readAuditSeconds(settings),
    databaseTimeBudgetMs: readDatabaseTimeBudget(settings),
    sandbox: readFlag(settings, "COVAULT_SANDBOX"),
    allowPrivate: readFlag(settings, "COVAULT_ALLOW_PRIVATE"),
  };
}

export function readKey(settings: Settings, name: string): Bytes {
  const advice = `It must be ${KEY_BYTES} random bytes in base64, as from \`openssl rand -base64 ${KEY_BYTES}\`.`;
  const text = setting(settings, name);
  if (text === undefined) throw badSetting(name, `is not set. ${advice}`);
  if (!/^[\w+/-]{43}=?$/.test(text)) throw badSetting(name, `is malformed. ${advice}`);
  return fromBase64(text);
}

export function readSetupCode(settings: Settings): string | undefined {
  const code = setting(settings, "COVAULT_SETUP_CODE");
  if (code !== undefined && code.length < MIN_SETUP_CODE_CHARS) {
    throw badSetting("COVAULT_SETUP_CODE", `must be at least ${MIN_SETUP_CODE_CHARS} characters.`);
  }
  return code;
}

export function readOrigin(settings: Settings): URL {
  const name = "COVAULT_ORIGIN";
  const text = setting(settings, name);
  const example = "such as https://vault.example.com";
  if (text === undefined) throw badSetting(name, `is not set. Set it to the vault's public origin, ${example}.`);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.href !== `${url.origin}/`) throw badSetting(name, `must be an origin with no path, ${example}.`);
  if (/^[\d.]+$|^\[/.test(url.hostname)) {
    throw badSetting(name, "must have a host name: hardware keys do not work with an IP address. Try localhost.");
  }
  const isLocalHttp = url.protocol === "http:" && /(^|\.)localhost$/.test(url.hostname);
  if (url.protocol !== "https:" && !isLocalHttp) {
    throw badSetting(name, "must use https, except on localhost: browsers offer hardware keys nowhere else.");
  }
  return url;
}

function readName(settings: Settings): string | undefined {
  const name = setting(settings, "COVAULT_NAME");
  if (name !== undefined && (name.length > MAX_NAME_CHARS || /\p{Cc}/u.test(name))) {
    throw badSetting("COVAULT_NAME", `must be one line of at most ${MAX_NAME_CHARS} characters.`);
  }
  return name;
}

export function readRemoteDatabase(settings: Settings): RemoteDatabase {
  const text = setting(settings, "LIBSQL_URL");
  if (text === undefined) throw badSetting("LIBSQL_URL", "is not set. Set it to the database's URL.");
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.host || !["libsql:", "https:", "http:"].includes(url.protocol)) {
    throw badSetting("LIBSQL_URL", "must start with libsql://, https:// or http://.");
  }
  if (url.username || url.password || url.search || url.hash) {
    throw badSetting("LIBSQL_URL", "must hold no credentials or query. The token goes in LIBSQL_AUTH_TOKEN.");
  }
  return {
    url: url.href,
    authToken: setting(settings, "LIBSQL_AUTH_TOKEN"),
    namespace: setting(settings, "LIBSQL_NAMESPACE"),
  };
}

function readFlag(settings: Settings, name: string): boolean {
  const value = setting(settings, name) ?? "0";
  if (value !== "0" && value !== "1") throw badSetting(name, "must be 1, or 0 or unset.");
  return value === "1";
}

export function readAuditSeconds(settings: Settings): number {
  const days = setting(settings, "COVAULT_AUDIT_DAYS");
  if (days === undefined) return LIFETIMES.accessRecord;
  if (!/^[1-9]\d{0,4}$/.test(days)) {
    throw badSetting("COVAULT_AUDIT_DAYS", "must be a whole number of days, 1 or more.");
  }
  return Number(days) * DAY;
}

/** The setting is in seconds, and the result in milliseconds. */
export function readDatabaseTimeBudget(settings: Settings): number {
  const seconds = setting(settings, "COVAULT_DATABASE_TIMEOUT");
  if (seconds === undefined) return DATABASE_TIME_BUDGET_MS;
  // A queued change keeps 1.5 seconds in reserve for its write, so with less it would be refused at once.
  if (!/^\d{1,4}$/.test(seconds) || Number(seconds) < 2) {
    throw badSetting("COVAULT_DATABASE_TIMEOUT", "must be a whole number of seconds, from 2 to 9999.");
  }
  return Number(seconds) * 1000;
}

/** What Cloudflare's free plan lets Durable Objects write. */
const FREE_PLAN_ROWS_PER_DAY = 100_000;

/** A Worker cannot find out which plan it is on, so it is taken to be the free one unless a setting says otherwise. */
export function readDailyRowQuota(settings: Settings): number | undefined {
  return readFlag(settings, "COVAULT_PAID_PLAN") ? undefined : FREE_PLAN_ROWS_PER_DAY;
}
