import * as z from "zod";

const Cap = z.int().nullable();

/** What counts against a hosted tier's caps. `tier`, `caps` and `upgrade_url` are null in a vault that is not hosted. */
export const Usage = z.object({
  usage: z.object({ agents: z.int(), keys: z.int() }),
  tier: z.string().nullable(),
  /** A cap of null is unlimited. */
  caps: z.object({ agents: Cap, keys: Cap }).nullable(),
  upgrade_url: z.string().nullable(),
});
export type Usage = z.output<typeof Usage>;
