// The commands of the hosted layer's management API. They use the operator key, and no saved profile.
import { HostedClient } from "../../client/hosted.ts";
import type { Account, AccountDetail, AccountUpdate } from "../../protocol/wire/hosted.ts";
import { required, wholeNumber } from "../arguments.ts";
import { connectionTo } from "../connection/connect.ts";
import { command, JSON_OUTPUT, type Values } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { columns, printable, show, showTable, type Table, timeOf } from "../framework/output.ts";

const OPTIONS = {
  url: { takes: "URL", text: "The hosted domain's origin (default: COVAULT_HOSTED_URL)" },
  ...JSON_OUTPUT,
} as const;
const SHARED = { options: OPTIONS, more: "COVAULT_OPERATOR_KEY holds the operator key, or an account's token." };

/** Creating a vault waits on the database provider, and then for the new database to start. */
const TIMEOUT_MS = 120_000;

const ACCOUNT_TABLE: Table<Account> = {
  ID: (account) => account.id,
  NAME: (account) => account.name,
  TIER: (account) => account.tier,
  VAULTS: (account) => usedOfCap(account.usage.vaults, account.caps.vaults),
  STATE: (account) => (account.suspended ? "suspended" : "active"),
};

export const HOSTED_COMMANDS = {
  "hosted account create": command({
    ...SHARED,
    summary: "Create an account, and print its token once",
    args: "NAME TIER",
    async run(options, name, tier) {
      const account = await connectHosted(options).createAccount(name, tier);
      show(options, account, () => `Account ${account.id}. Its token is shown once:\n${account.token}`);
    },
  }),

  "hosted account list": command({
    ...SHARED,
    summary: "List the accounts",
    async run(options) {
      const accounts = await connectHosted(options).listAccounts();
      showTable(options, accounts, ACCOUNT_TABLE, "There are no accounts.");
    },
  }),

  "hosted usage": command({
    ...SHARED,
    summary: "Show an account's usage against its caps, vault by vault",
    args: "ACCOUNT",
    async run(options, id) {
      const account = await connectHosted(options).getAccount(accountId(id));
      show(options, account, () => describeUsage(account));
    },
  }),

  "hosted account tier": command({
    ...SHARED,
    summary: "Change an account's tier",
    args: "ACCOUNT TIER",
    run: (options, id, tier) => updateAccount(options, id, { tier }),
  }),

  "hosted account rotate": command({
    ...SHARED,
    summary: "Replace an account's token and its unused setup codes, and print the token once",
    args: "ACCOUNT",
    async run(options, id) {
      const account = await connectHosted(options).replaceAccountToken(accountId(id));
      show(options, account, () => `Account ${account.id}. Its new token is shown once:\n${account.token}`);
    },
  }),

  "hosted account suspend": command({
    ...SHARED,
    summary: "Make an account's vaults answer 403",
    args: "ACCOUNT",
    run: (options, id) => updateAccount(options, id, { suspended: true }),
  }),

  "hosted account resume": command({
    ...SHARED,
    summary: "Lift a suspension",
    args: "ACCOUNT",
    run: (options, id) => updateAccount(options, id, { suspended: false }),
  }),

  "hosted vault create": command({
    ...SHARED,
    summary: "Create a vault, and print its setup link",
    args: "ACCOUNT SLUG",
    async run(options, id, slug) {
      const vault = await connectHosted(options).createVault(accountId(id), slug);
      show(options, vault, () => setupLink(vault));
    },
  }),

  "hosted vault link": command({
    ...SHARED,
    summary: "Print the setup link of a vault that has not been set up",
    args: "ACCOUNT SLUG",
    async run(options, id, slug) {
      const vault = await connectHosted(options).setupCode(accountId(id), slug);
      show(options, vault, () => setupLink(vault));
    },
  }),

  "hosted vault delete": command({
    ...SHARED,
    summary: "Close a vault now, and erase it in 30 days",
    args: "ACCOUNT SLUG",
    async run(options, idText, slug) {
      const client = connectHosted(options);
      const id = accountId(idText);
      await client.closeVault(id, slug);

      const { vaults } = await client.getAccount(id);
      const closed = vaults.find((vault) => vault.slug === slug);
      if (!closed) {
        throw new CliError("not_found", "This account has no such vault.", `See \`covault hosted usage ${id}\`.`);
      }
      show(options, closed, () => `Closed. It can be restored until ${timeOf(closed.erased_at ?? 0)}.`);
    },
  }),

  "hosted vault restore": command({
    ...SHARED,
    summary: "Reopen a closed vault",
    args: "ACCOUNT SLUG",
    async run(options, id, slug) {
      const vault = await connectHosted(options).restoreVault(accountId(id), slug);
      show(options, vault, () => vault.url);
    },
  }),
};

function connectHosted(options: { url?: string }): HostedClient {
  const key = process.env.COVAULT_OPERATOR_KEY?.trim() ?? "";
  const isVisibleAscii = /^[!-~]+$/.test(key);
  if (!isVisibleAscii) {
    throw new CliError("unauthorized", "COVAULT_OPERATOR_KEY is not set, or is malformed.", "Export it first.");
  }
  const url = required(options.url ?? process.env.COVAULT_HOSTED_URL, "--url");
  return new HostedClient({ ...connectionTo(url, key), timeoutMs: TIMEOUT_MS });
}

function accountId(text: string): number {
  return wholeNumber(text, "ACCOUNT");
}

async function updateAccount(options: Values<typeof OPTIONS>, id: string, update: AccountUpdate): Promise<void> {
  const account = await connectHosted(options).updateAccount(accountId(id), update);
  show(options, account, () => describeUsage(account));
}

function setupLink(vault: { url: string; setup_code: string }): string {
  return `${vault.url}/#setup=${vault.setup_code}`;
}

function usedOfCap(used: number | undefined, cap: number | null): string {
  return `${used ?? "-"}/${cap ?? "unlimited"}`;
}

function describeUsage({ id, name, tier, suspended, caps, usage, vaults }: AccountDetail): string {
  const state = suspended ? ", suspended" : "";
  const heading = `Account ${id}: ${name}, tier ${tier}${state}, vaults ${usedOfCap(usage.vaults, caps.vaults)}`;
  const rows = vaults.map((vault) => [
    vault.slug,
    usedOfCap(vault.usage?.agents, caps.agents),
    usedOfCap(vault.usage?.keys, caps.keys),
    vault.erased_at ? `closed until erased at ${timeOf(vault.erased_at)}` : vault.url,
  ]);
  return `${printable(heading)}\n${columns([["VAULT", "AGENTS", "KEYS", "ADDRESS"], ...rows])}`;
}
