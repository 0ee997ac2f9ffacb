// Reads and checks the hosted layer's settings, which docs/hosted.md lists.

import * as z from "zod";
import type { Bytes } from "../protocol/bytes.ts";
import { Caps } from "../protocol/wire/hosted.ts";
import type { RemoteDatabase } from "../store/drivers/remote.ts";
import {
  badSetting,
  readAuditSeconds,
  readDatabaseTimeBudget,
  readKey,
  readOrigin,
  readRemoteDatabase,
  type Settings,
  setting,
} from "../vault/core/config.ts";
import { type Provider, sqldProvider, TURSO_API_URL, tursoProvider } from "./providers.ts";

/** A cap of null means no limit. */
const DEFAULT_TIERS: Record<string, Caps> = {
  personal: { agents: 5, keys: 2, vaults: 1 },
  family: { agents: 15, keys: 6, vaults: 1 },
  pro: { agents: 50, keys: null, vaults: 5 },
  msp: { agents: null, keys: null, vaults: null },
};

const TierOverrides = z.record(z.string(), Caps.partial());

const MIN_OPERATOR_KEY_CHARS = 16;

export interface HostedConfig {
  origin: URL;
  operatorKey: string;
  /** The root key of the control database, which holds every vault's root key. */
  hostedKey: Bytes;
  control: RemoteDatabase;
  provider: Provider;
  tiers: ReadonlyMap<string, Caps>;
  upgradeUrl: string;
  auditSeconds: number;
  databaseTimeBudgetMs: number;
}

function required(settings: Settings, name: string): string {
  const value = setting(settings, name);
  if (value === undefined) throw badSetting(name, "is not set. See docs/hosted.md.");
  return value;
}

export function readHostedConfig(settings: Settings): HostedConfig {
  const origin = readOrigin(settings);
  const operatorKey = required(settings, "COVAULT_OPERATOR_KEY");
  if (operatorKey.length < MIN_OPERATOR_KEY_CHARS) {
    throw badSetting("COVAULT_OPERATOR_KEY", `must be at least ${MIN_OPERATOR_KEY_CHARS} characters.`);
  }
  if (operatorKey === setting(settings, "COVAULT_HOSTED_KEY")) {
    throw badSetting(
      "COVAULT_HOSTED_KEY",
      "must differ from COVAULT_OPERATOR_KEY: an operator must not hold what opens the vaults.",
    );
  }
  const upgradeUrl = setting(settings, "COVAULT_UPGRADE_URL") ?? defaultUpgradeUrl(origin);
  if (!URL.canParse(upgradeUrl)) throw badSetting("COVAULT_UPGRADE_URL", "must be a URL.");
  const control = readRemoteDatabase(settings);
  const hostedKey = readKey(settings, "COVAULT_HOSTED_KEY");
  return {
    origin,
    operatorKey,
    hostedKey,
    control,
    provider: readProvider(settings, control),
    tiers: readTiers(settings),
    upgradeUrl,
    auditSeconds: readAuditSeconds(settings),
    databaseTimeBudgetMs: readDatabaseTimeBudget(settings),
  };
}

function readProvider(settings: Settings, control: RemoteDatabase): Provider {
  const adminUrl = setting(settings, "SQLD_ADMIN_URL");
  if (adminUrl) return sqldProvider(adminUrl, setting(settings, "SQLD_ADMIN_KEY"), control);
  return tursoProvider({
    api: setting(settings, "TURSO_API_URL") ?? TURSO_API_URL,
    organization: required(settings, "TURSO_ORGANIZATION"),
    token: required(settings, "TURSO_API_TOKEN"),
    group: setting(settings, "TURSO_GROUP") ?? "default",
  });
}

/** COVAULT_TIERS may change some of the caps of a default tier, or add a tier with all three. */
function readTiers(settings: Settings): Map<string, Caps> {
  const tiers = new Map(Object.entries(DEFAULT_TIERS));
  try {
    const json = setting(settings, "COVAULT_TIERS") ?? "{}";
    const overrides = TierOverrides.parse(JSON.parse(json));
    for (const [name, caps] of Object.entries(overrides)) {
      tiers.set(name, Caps.parse({ ...tiers.get(name), ...caps }));
    }
  } catch {
    throw badSetting("COVAULT_TIERS", 'must be JSON such as {"team": {"agents": 20, "keys": null, "vaults": 2}}.');
  }
  return tiers;
}

/** The service's own list of its tiers. */
export function defaultUpgradeUrl(origin: URL): string {
  return `${origin.origin}/upgrade`;
}

export function vaultOriginOf({ origin }: HostedConfig, slug: string): URL {
  return new URL(`${origin.protocol}//${slug}.${origin.host}`);
}
