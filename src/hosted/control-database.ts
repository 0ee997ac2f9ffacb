// The control database. It is trusted no more than a vault's: what grants or opens anything is inside an envelope.
import { decrypt, encrypt } from "../crypto/envelope.ts";
import { createKeyring, type Keyring, openKeyring, type WrappedVaultKey } from "../crypto/keyring.ts";
import { VaultError } from "../protocol/errors.ts";
import { Database, MissingTable } from "../store/database.ts";
import { type RemoteDatabase, remoteConnector } from "../store/drivers/remote.ts";
import type { Query } from "../store/query.ts";
import { badSetting } from "../vault/core/config.ts";
import { tampered } from "../vault/core/state.ts";
import type { HostedConfig } from "./config.ts";

const FORMAT = 1;

const SCHEMA = [
  `create table if not exists control (id integer primary key check (id = 1), format integer not null,
    vault_id text not null, wrapped_key text not null, revision integer not null)`,
  `create table if not exists accounts (id integer primary key, token_hash text not null unique, facts text not null)`,
  `create table if not exists vaults (slug text primary key, account_id integer not null, state text not null,
    database text not null, secrets text, changed_at integer not null, due_at integer)`,
  "create index if not exists vaults_by_account on vaults (account_id, slug)",
  "create index if not exists vaults_due on vaults (due_at) where due_at is not null",
  // Databases that may exist at the provider and belong to no vault.
  "create table if not exists strays (database text primary key, due_at integer not null)",
];

export interface AccountRow {
  id: number;
  token_hash: string;
  facts: string;
}

export interface AccountFacts {
  name: string;
  tier: string;
  suspended: boolean;
  created_at: number;
}

export interface VaultRow {
  slug: string;
  account_id: number;
  state: "provisioning" | "open" | "closed" | "erased";
  database: string;
  secrets: string | null;
  changed_at: number;
  /** When it next has scheduled work. Null for an idle vault. */
  due_at: number | null;
}

export interface VaultSecrets {
  rootKey: string;
  setupCode: string;
  database: RemoteDatabase;
}

/** The control database, for the length of one request. */
export interface Control {
  config: HostedConfig;
  db: Database;
  keys: Keyring;
  now(): number;
}

/** A statement with its parameters. */
export function sql<Row = never>(parts: TemplateStringsArray, ...args: unknown[]): Query<Row> {
  return { sql: parts.join("?"), args };
}

/** Tells every isolate to read its vaults' rows again, if the statement before it changed a row. */
export const raiseRevision: Query = sql`update control set revision = revision + 1 where changes() > 0`;

export function controlDatabase(config: HostedConfig): Database {
  return new Database(remoteConnector(config.control), config.databaseTimeBudgetMs);
}

export async function loadControlKeys(config: HostedConfig): Promise<Keyring> {
  const db = controlDatabase(config);
  const select = sql<WrappedVaultKey & { format: number }>`select * from control`;
  const [[row]] = await db.read(select).catch(async (error: unknown) => {
    if (!(error instanceof MissingTable)) throw error;
    const { vault_id, wrapped_key } = (await createKeyring(config.hostedKey)).wrapped;
    const first = sql`insert or ignore into control values (1, ${FORMAT}, ${vault_id}, ${wrapped_key}, 0)`;
    await db.write([...SCHEMA.map((text) => ({ sql: text, args: [] })), first]);
    return db.read(select);
  });
  if (!row) throw tampered("The control database");
  if (row.format > FORMAT)
    throw new VaultError("service_unavailable", "The control database is from a newer release. Upgrade Covault.");
  const keys = await openKeyring(config.hostedKey, row);
  if (!keys) throw badSetting("COVAULT_HOSTED_KEY", "does not open this control database.");
  return keys;
}

export function encryptAccount(
  { keys }: Control,
  { id, token_hash }: Omit<AccountRow, "facts">,
  facts: AccountFacts,
): Promise<string> {
  return encrypt(keys, ["account", id, token_hash], facts);
}

export async function decryptAccount({ keys }: Control, { id, token_hash, facts }: AccountRow): Promise<AccountFacts> {
  const opened = await decrypt<AccountFacts>(keys, ["account", id, token_hash], facts);
  if (!opened) throw tampered(`Account ${id}`);
  return opened;
}

type VaultIdentity = Pick<VaultRow, "slug" | "account_id" | "database">;

export function encryptVaultSecrets(
  { keys }: Control,
  { slug, account_id, database }: VaultIdentity,
  secrets: VaultSecrets,
): Promise<string> {
  return encrypt(keys, ["vault", slug, account_id, database], secrets);
}

export async function decryptVaultSecrets(
  { keys }: Control,
  { slug, account_id, database, secrets }: VaultRow,
): Promise<VaultSecrets> {
  const opened = await decrypt<VaultSecrets>(keys, ["vault", slug, account_id, database], secrets ?? "");
  if (!opened) throw tampered(`Vault ${slug}`);
  return opened;
}
