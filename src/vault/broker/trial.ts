// Says what a broker would do with a call, so that an owner can try its rules. Nothing is sent, and nobody is asked.

import { toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { TrialCall, TrialOutcome } from "../../protocol/wire/entries.ts";
import type { Gate } from "../access/gate.ts";
import { findEntry } from "../entries/find.ts";
import { matchRules } from "./ask-rules.ts";
import { requireAllowed } from "./check.ts";
import { withoutParameter } from "./target.ts";

export async function tryCall(gate: Gate<"admin">, id: number, trial: TrialCall): Promise<TrialOutcome> {
  const { decrypted } = await findEntry(gate, id, "summary");
  const { broker } = decrypted;
  if (!broker) throw new VaultError("not_found", `Entry ${id} has no broker.`, { reason: "no_broker" });

  const { method } = trial;
  const [path = ""] = trial.path.split("?", 1);
  const search = withoutParameter(trial.path.slice(path.length), broker.param);
  try {
    requireAllowed(broker, method, path, search);
  } catch (error) {
    if (!(error instanceof VaultError)) throw error;
    return { outcome: "refused", reason: error.details.reason, message: error.message };
  }

  const { ask = [] } = broker;
  const { rules } = matchRules(ask, path, { method, search, headers: new Headers(), body: toUtf8(trial.body ?? "") });
  return rules.length > 0 ? { outcome: "asks", rules: rules.map((rule) => ask.indexOf(rule)) } : { outcome: "passes" };
}
