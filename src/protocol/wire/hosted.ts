import * as z from "zod";
import { AgentName } from "./agents.ts";
import { body, readOnly } from "./common.ts";

const RESERVED_SLUGS = new Set(
  `admin api app assets auth autoconfig autodiscover billing blog cdn console control covault dashboard default docs ftp help
   localhost login mail manage mcp mta-sts ns1 ns2 operator root security smtp static status support upgrade wpad www`.split(
    /\s+/,
  ),
);

export const SLUG_PATTERN = /^(?!.*--)[a-z\d](?:[a-z\d-]{0,38}[a-z\d])?$/;

export const NewVault = body({
  slug: z
    .string()
    .regex(SLUG_PATTERN, "must be 1 to 40 lower-case letters and digits, with single dashes between them")
    .refine((slug) => !RESERVED_SLUGS.has(slug), "is reserved; choose another"),
});

export const NewAccount = body({ name: AgentName, tier: z.string() });

export const AccountUpdate = body({
  ...{ id: readOnly, created_at: readOnly, caps: readOnly, usage: readOnly, vaults: readOnly },
  name: AgentName.optional(),
  tier: z.string().optional(),
  suspended: z.boolean().optional(),
});
export type AccountUpdate = z.output<typeof AccountUpdate>;

const Cap = z.int().min(1).nullable();

/** Null is unlimited. `agents` and `keys` count in each vault. */
export const Caps = z.strictObject({ agents: Cap, keys: Cap, vaults: Cap });
export type Caps = z.output<typeof Caps>;

export interface Account {
  id: number;
  name: string;
  tier: string;
  suspended: boolean;
  created_at: number;
  caps: Caps;
  usage: { vaults: number };
}

export interface VaultUsage {
  slug: string;
  url: string;
  state: "open" | "closed";
  erased_at: number | null;
  /** Null while the vault is closed, or its database is out of reach. */
  usage: { agents: number; keys: number } | null;
}

export interface AccountDetail extends Account {
  vaults: VaultUsage[];
}

/** An account as its own token sees it. */
export interface OwnAccount extends AccountDetail {
  upgrade_url: string;
}
