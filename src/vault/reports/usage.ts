import type { Usage } from "../../protocol/wire/usage.ts";
import { selectHeadcount } from "../../store/queries/agents.ts";
import type { Gate } from "../access/gate.ts";

const NO_CAPS = { tier: null, caps: null, upgrade_url: null };

/** Counts agents and hardware keys as `commit` does when it enforces a cap, so that a client can check before a tap. */
export async function reportUsage(gate: Gate<"admin">): Promise<Usage> {
  const { now, readTier } = gate.vault;
  const [, [counts]] = await gate.read(selectHeadcount(now()));
  const usage = { agents: counts?.agents ?? 0, keys: counts?.keys ?? 0 };
  const tier = readTier ? await readTier() : NO_CAPS;
  return { usage, ...tier };
}
