import { HostedClient } from "../../client/hosted.ts";
import type { AccountDetail } from "../../protocol/wire/hosted.ts";
import { connectionTo } from "../connection/connect.ts";
import { type Command, command, JSON_OUTPUT, required, wholeNumber } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { columns, printable, show, showTable, timeOf } from "../framework/output.ts";

const OPTIONS = {
  url: { takes: "URL", text: "The hosted domain's origin (default: COVAULT_HOSTED_URL)" },
  ...JSON_OUTPUT,
} as const;
const SHARED = { options: OPTIONS, more: "COVAULT_OPERATOR_KEY holds the operator key, or an account's token." };

/** Provisioning waits on the database provider. */
const TIMEOUT_MS = 90_000;

function hosted(options: { url?: string }): HostedClient {
  const key = process.env.COVAULT_OPERATOR_KEY?.trim();
  if (!key || /[^!-~]/.test(key))
    throw new CliError("unauthorized", "COVAULT_OPERATOR_KEY is not set, or is malformed.", "Export it first.");
  const url = required(options.url ?? process.env.COVAULT_HOSTED_URL, "--url");
  return new HostedClient({ ...connectionTo(url, key), timeoutMs: TIMEOUT_MS });
}

const against = (used: number | undefined, cap: number | null): string => `${used ?? "-"}/${cap ?? "unlimited"}`;

function usageTable({ id, name, tier, suspended, caps, usage, vaults }: AccountDetail): string {
  const rows = vaults.map((vault) => [
    vault.slug,
    against(vault.usage?.agents, caps.agents),
    against(vault.usage?.keys, caps.keys),
    vault.erased_at ? `closed until erased at ${timeOf(vault.erased_at)}` : vault.url,
  ]);
  const head = `Account ${id}: ${name}, tier ${tier}${suspended ? ", suspended" : ""}, vaults ${against(usage.vaults, caps.vaults)}`;
  return `${printable(head)}\n${columns([["VAULT", "AGENTS", "KEYS", "ADDRESS"], ...rows])}`;
}

function updating(summary: string, args: string, update: (value: string) => object): Command {
  return command({
    ...SHARED,
    summary,
    args,
    async run(options, id, value = "") {
      const account = await hosted(options).updateAccount(wholeNumber(id, "ACCOUNT"), update(value));
      show(options, account, () => usageTable(account));
    },
  });
}

function linking(summary: string, method: "createVault" | "setupCode"): Command {
  return command({
    ...SHARED,
    summary,
    args: "ACCOUNT SLUG",
    async run(options, id, slug) {
      const vault = await hosted(options)[method](wholeNumber(id, "ACCOUNT"), slug);
      show(options, vault, () => `${vault.url}/#setup=${vault.setup_code}`);
    },
  });
}

export const HOSTED_COMMANDS: Record<string, Command> = {
  "hosted account create": command({
    ...SHARED,
    summary: "Create an account, and print its token once",
    args: "NAME TIER",
    async run(options, name, tier) {
      const account = await hosted(options).createAccount(name, tier);
      show(options, account, () => `Account ${account.id}. Its token is shown once:\n${account.token}`);
    },
  }),
  "hosted account list": command({
    ...SHARED,
    summary: "List the accounts",
    run: async (options) =>
      showTable(
        options,
        await hosted(options).listAccounts(),
        {
          ID: ({ id }) => id,
          NAME: ({ name }) => name,
          TIER: ({ tier }) => tier,
          VAULTS: ({ usage, caps }) => against(usage.vaults, caps.vaults),
          STATE: ({ suspended }) => (suspended ? "suspended" : "active"),
        },
        "There are no accounts.",
      ),
  }),
  "hosted usage": command({
    ...SHARED,
    summary: "Show an account's usage against its caps, vault by vault",
    args: "ACCOUNT",
    async run(options, id) {
      const account = await hosted(options).getAccount(wholeNumber(id, "ACCOUNT"));
      show(options, account, () => usageTable(account));
    },
  }),
  "hosted account tier": updating("Change an account's tier", "ACCOUNT TIER", (tier) => ({ tier })),
  "hosted account suspend": updating("Make an account's vaults answer 403", "ACCOUNT", () => ({ suspended: true })),
  "hosted account resume": updating("Lift a suspension", "ACCOUNT", () => ({ suspended: false })),
  "hosted vault create": linking("Create a vault, and print its setup link", "createVault"),
  "hosted vault link": linking("Print the setup link of a vault that has not been set up", "setupCode"),
  "hosted vault delete": command({
    ...SHARED,
    summary: "Close a vault now, and erase it in 30 days",
    args: "ACCOUNT SLUG",
    async run(options, id, slug) {
      const [client, account] = [hosted(options), wholeNumber(id, "ACCOUNT")];
      await client.closeVault(account, slug);
      const closed = (await client.getAccount(account)).vaults.find((vault) => vault.slug === slug);
      if (!closed)
        throw new CliError("not_found", "This account has no such vault.", `See \`covault hosted usage ${account}\`.`);
      show(options, closed, () => `Closed. It can be restored until ${timeOf(closed.erased_at ?? 0)}.`);
    },
  }),
  "hosted vault restore": command({
    ...SHARED,
    summary: "Reopen a closed vault",
    args: "ACCOUNT SLUG",
    async run(options, id, slug) {
      const vault = await hosted(options).restoreVault(wholeNumber(id, "ACCOUNT"), slug);
      show(options, vault, () => vault.url);
    },
  }),
};
