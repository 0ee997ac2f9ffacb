// Accounts on the hosted layer. An account owns vaults, and its tier caps how many, and how large each may grow.

import { newSecret } from "../crypto/tokens.ts";
import { sha256Hex } from "../protocol/bytes.ts";
import { VaultError } from "../protocol/errors.ts";
import type { PageQuery } from "../protocol/wire/common.ts";
import type { Account, AccountUpdate, Caps } from "../protocol/wire/hosted.ts";
import { badSetting } from "../vault/core/config.ts";
import { cutPage, mapPage, type Page } from "../vault/core/page.ts";
import {
  type AccountRow,
  type Control,
  decryptAccount,
  encryptAccount,
  raiseRevision,
  sql,
} from "./control-database.ts";

import { replaceSetupCodes } from "./setup-codes.ts";

const ACCOUNT_TOKEN_PREFIX = "cvt_acc_";

const CAP_WORDING = { agents: "agents in a vault", keys: "hardware keys in a vault", vaults: "vaults" };

/** An account, with the number of its open vaults. */
type CountedRow = AccountRow & { vaults: number };

const SELECT_ACCOUNTS = `
  select *, (select count(*) from vaults where account_id = accounts.id and state = 'open') as vaults
  from accounts`;

async function presentAccount(control: Control, row: CountedRow): Promise<Account> {
  const facts = await decryptAccount(control, row);
  const caps = control.config.tiers.get(facts.tier);
  if (!caps) throw badSetting("COVAULT_TIERS", `lacks the tier of account ${row.id}.`);
  return { id: row.id, ...facts, caps, usage: { vaults: row.vaults } };
}

async function rowsWhere(control: Control, clauses: string, ...args: unknown[]): Promise<CountedRow[]> {
  const [rows] = await control.db.read({ sql: `${SELECT_ACCOUNTS} where ${clauses}`, args });
  return rows as CountedRow[];
}

async function accountRow(control: Control, id: number): Promise<CountedRow> {
  const [row] = await rowsWhere(control, "id = ?", id);
  if (!row) throw new VaultError("not_found", `There is no account ${id}.`);
  return row;
}

export async function getAccount(control: Control, id: number): Promise<Account> {
  return presentAccount(control, await accountRow(control, id));
}

export async function accountOfToken(control: Control, token: string): Promise<Account | undefined> {
  const [row] = await rowsWhere(control, "token_hash = ?", await sha256Hex(token));
  return row && presentAccount(control, row);
}

export async function listAccounts(control: Control, { after, limit, offset }: PageQuery): Promise<Page<Account>> {
  const rows = await rowsWhere(control, "id > ? order by id limit ? offset ?", after, limit + 1, offset);
  const page = cutPage(rows, limit, ({ id }) => id);
  return mapPage(page, (row) => presentAccount(control, row));
}

function requireTier({ config }: Control, tier: string): void {
  if (config.tiers.has(tier)) return;
  const names = [...config.tiers.keys()].join(", ");
  throw new VaultError("bad_request", `tier: must be one of ${names}.`);
}

/** The envelope is bound to the id, so the id is chosen first. If another request takes it, this one tries the next. */
export async function createAccount(
  control: Control,
  { name, tier }: { name: string; tier: string },
): Promise<Account & { token: string }> {
  requireTier(control, tier);
  const token = newSecret(ACCOUNT_TOKEN_PREFIX);
  const token_hash = await sha256Hex(token);
  for (let attempt = 0; ; attempt++) {
    const [[last]] = await control.db.read(sql<{ id: number | null }>`select max(id) as id from accounts`);
    const id = (last?.id ?? 0) + 1;
    const initial = { name, tier, suspended: false, created_at: control.now() };
    const facts = await encryptAccount(control, { id, token_hash }, initial);
    const [inserted] = await control.db.write([
      sql`insert or ignore into accounts values (${id}, ${token_hash}, ${facts})`,
    ]);
    if (inserted) {
      const account = await presentAccount(control, { id, token_hash, facts, vaults: 0 });
      return { ...account, token };
    }
    await control.db.backOff(attempt);
  }
}

/** Writes only if the account is still as it was read, and otherwise reads it again, so that no update is lost. */
export async function changeAccount(control: Control, id: number, update: AccountUpdate): Promise<void> {
  if (update.tier !== undefined) requireTier(control, update.tier);
  for (let attempt = 0; ; attempt++) {
    const row = await accountRow(control, id);
    const before = await decryptAccount(control, row);
    const { name = before.name, tier = before.tier, suspended = before.suspended } = update;
    const facts = await encryptAccount(control, row, { ...before, name, tier, suspended });
    const [updated] = await control.db.write([
      sql`update accounts set facts = ${facts} where id = ${id} and facts = ${row.facts}`,
      raiseRevision,
    ]);
    if (updated) return;
    await control.db.backOff(attempt);
  }
}

/**
 * The old token could have fetched the setup code of any vault that is not set up yet, so those codes are replaced too.
 * The token goes first, so that it cannot create a vault between the two steps. If the second fails, call this again.
 */
export async function replaceAccountToken(control: Control, id: number): Promise<Account & { token: string }> {
  const token = newSecret(ACCOUNT_TOKEN_PREFIX);
  await storeTokenHash(control, id, await sha256Hex(token));
  const newCodes = await replaceSetupCodes(control, id);
  if (newCodes.length > 0) await control.db.write(newCodes);
  const account = await getAccount(control, id);
  return { ...account, token };
}

/** The account's envelope is bound to its token's hash, so it is encrypted again. */
async function storeTokenHash(control: Control, id: number, token_hash: string): Promise<void> {
  for (let attempt = 0; ; attempt++) {
    const row = await accountRow(control, id);
    const facts = await encryptAccount(control, { id, token_hash }, await decryptAccount(control, row));
    const [updated] = await control.db.write([
      sql`update accounts set token_hash = ${token_hash}, facts = ${facts} where id = ${id} and facts = ${row.facts}`,
    ]);
    if (updated) return;
    await control.db.backOff(attempt);
  }
}

export function accountSuspended(): VaultError {
  return new VaultError("forbidden", "This account is suspended. Ask the operator.", { reason: "suspended" });
}

export function capReached(control: Control, account: Account, resource: keyof Caps, count: number): VaultError {
  const cap = account.caps[resource];
  const message = `The ${account.tier} tier caps ${CAP_WORDING[resource]} at ${cap}, and the count is ${count}. Delete one, or upgrade.`;
  const extra = { resource, cap, count, tier: account.tier, upgrade_url: control.config.upgradeUrl };
  return new VaultError("tier_cap", message, { extra });
}
