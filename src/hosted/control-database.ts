// The control database lists the hosted layer's accounts and vaults. It is trusted no more than a vault's database:
// whatever grants or opens anything is encrypted, and bound to its row.

import { decrypt, encrypt } from "../crypto/envelope.ts";
import { createKeyring, type Keyring, openKeyring, type WrappedVaultKey } from "../crypto/keyring.ts";
import type { Place } from "../crypto/labels.ts";
import { VaultError } from "../protocol/errors.ts";
import { Database, MissingTable } from "../store/database.ts";
import { type RemoteDatabase, remoteConnector } from "../store/drivers/remote.ts";
import type { Query } from "../store/query.ts";
import { badSetting } from "../vault/core/config.ts";
import { tampered } from "../vault/core/state.ts";
import type { HostedConfig } from "./config.ts";

const FORMAT = 1;

// These two labels are storage format. Each is part of an envelope's associated data, so if one changes, no stored
// account or vault can be decrypted.
const ACCOUNT_ENVELOPE_LABEL = "account";
const VAULT_ENVELOPE_LABEL = "vault";

const SCHEMA = [
  // One row. It holds the wrapped key of this database's envelopes, in the same columns as a vault's table `vault`.
  `create table if not exists control (
    id integer primary key check (id = 1),
    format integer not null,
    vault_id text not null,
    wrapped_key text not null,
    revision integer not null)`,
  `create table if not exists accounts (
    id integer primary key,
    token_hash text not null unique,
    facts text not null)`,
  `create table if not exists vaults (
    slug text primary key,
    account_id integer not null,
    state text not null,
    database text not null,
    secrets text,
    changed_at integer not null,
    due_at integer)`,
  "create index if not exists vaults_by_account on vaults (account_id, slug)",
  "create index if not exists vaults_due on vaults (due_at) where due_at is not null",
  // Orphaned databases: those that may exist at the provider but belong to no vault. Each is deleted at `due_at`.
  `create table if not exists strays (
    database text primary key,
    due_at integer not null)`,
];

export interface AccountRow {
  id: number;
  token_hash: string;
  /** `AccountFacts`, encrypted. */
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
  /** The database's name at the provider. */
  database: string;
  /** `VaultSecrets`, encrypted. Null until the vault has been provisioned, and again once it is erased. */
  secrets: string | null;
  changed_at: number;
  /** When it next has scheduled work. Null for an idle vault. */
  due_at: number | null;
}

export interface VaultSecrets {
  rootKey: string;
  /** Null once the vault has been set up. */
  setupCode: string | null;
  database: RemoteDatabase;
}

/** The control database, for the length of one request. */
export interface Control {
  config: HostedConfig;
  db: Database;
  keys: Keyring;
  now(): number;
}

/** A template tag that makes a statement. Each interpolated value becomes a bound parameter. */
export function sql<Row = never>(parts: TemplateStringsArray, ...args: unknown[]): Query<Row> {
  return { sql: parts.join("?"), args };
}

/** Makes every isolate reload the vaults that it has cached (see tenants.ts), if the statement before it changed a row. */
export const raiseRevision: Query = sql`update control set revision = revision + 1 where changes() > 0`;

export function controlDatabase(config: HostedConfig): Database {
  return new Database(remoteConnector(config.control), config.databaseTimeBudgetMs);
}

type ControlRow = WrappedVaultKey & { format: number };

/** Unwraps the control database's keys. The first call on a new database also creates its tables. */
export async function loadControlKeys(config: HostedConfig): Promise<Keyring> {
  const row = await readOrCreateControlRow(config);
  if (!row) throw tampered("The control database");
  if (row.format > FORMAT) {
    throw new VaultError("service_unavailable", "The control database is from a newer release. Upgrade Covault.");
  }
  const keys = await openKeyring(config.hostedKey, row);
  if (!keys) throw badSetting("COVAULT_HOSTED_KEY", "does not open this control database.");
  return keys;
}

async function readOrCreateControlRow(config: HostedConfig): Promise<ControlRow | undefined> {
  const db = controlDatabase(config);
  const select = sql<ControlRow>`select * from control`;
  try {
    const [[row]] = await db.read(select);
    return row;
  } catch (error) {
    if (!(error instanceof MissingTable)) throw error;
  }

  // If several isolates start together, the first insert wins, and all of them read its key back.
  const { wrapped } = await createKeyring(config.hostedKey);
  const createTables = SCHEMA.map((text) => ({ sql: text, args: [] }));
  await db.write([
    ...createTables,
    sql`insert or ignore into control values (1, ${FORMAT}, ${wrapped.vault_id}, ${wrapped.wrapped_key}, 0)`,
  ]);
  const [[row]] = await db.read(select);
  return row;
}

type AccountIdentity = Pick<AccountRow, "id" | "token_hash">;

function accountPlace({ id, token_hash }: AccountIdentity): Place {
  return [ACCOUNT_ENVELOPE_LABEL, id, token_hash];
}

export function encryptAccount({ keys }: Control, account: AccountIdentity, facts: AccountFacts): Promise<string> {
  return encrypt(keys, accountPlace(account), facts);
}

export async function decryptAccount({ keys }: Control, row: AccountRow): Promise<AccountFacts> {
  const facts = await decrypt<AccountFacts>(keys, accountPlace(row), row.facts);
  if (!facts) throw tampered(`Account ${row.id}`);
  return facts;
}

export type VaultIdentity = Pick<VaultRow, "slug" | "account_id" | "database">;

function vaultPlace({ slug, account_id, database }: VaultIdentity): Place {
  return [VAULT_ENVELOPE_LABEL, slug, account_id, database];
}

export function encryptVaultSecrets({ keys }: Control, vault: VaultIdentity, secrets: VaultSecrets): Promise<string> {
  return encrypt(keys, vaultPlace(vault), secrets);
}

export async function decryptVaultSecrets({ keys }: Control, row: VaultRow): Promise<VaultSecrets> {
  const secrets = await decrypt<VaultSecrets>(keys, vaultPlace(row), row.secrets ?? "");
  if (!secrets) throw tampered(`Vault ${row.slug}`);
  return secrets;
}

/** Use this to reach a vault's database, whose server may have moved since the row was stored. */
export async function currentVaultSecrets(control: Control, row: VaultRow): Promise<VaultSecrets> {
  const secrets = await decryptVaultSecrets(control, row);
  return { ...secrets, database: control.config.provider.locate(secrets.database) };
}
