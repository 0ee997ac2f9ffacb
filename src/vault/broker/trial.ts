// Says what a broker would do with a call, so that an owner can try its rules. Nothing is sent, and nobody is asked.

import { toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { TrialCall, TrialOutcome } from "../../protocol/wire/entries.ts";
import type { Gate } from "../access/gate.ts";
import { findEntry } from "../entries/find.ts";
import { matchContent, rulesOnRoute } from "./ask-rules.ts";
import { requireAllowed } from "./check.ts";
import { possibleMethods } from "./methods.ts";
import { withoutParameter } from "./target.ts";

export async function tryCall(gate: Gate<"admin">, id: number, trial: TrialCall): Promise<TrialOutcome> {
  const { decrypted } = await findEntry(gate, id, "summary");
  const { broker } = decrypted;
  if (!broker) throw new VaultError("not_found", `Entry ${id} has no broker.`, { reason: "no_broker" });

  const { method } = trial;
  const [path = ""] = trial.path.split("?", 1);
  const search = withoutParameter(trial.path.slice(path.length), broker.param);
  const type = /^\s*[{[]/.test(trial.body ?? "") ? "application/json" : "application/x-www-form-urlencoded";
  const content = { method, search, headers: new Headers({ "Content-Type": type }), body: toUtf8(trial.body ?? "") };
  const methods = possibleMethods(content);
  try {
    requireAllowed(broker, methods, path, search);
  } catch (error) {
    if (!(error instanceof VaultError)) throw error;
    return { outcome: "refused", reason: error.details.reason, message: error.message };
  }

  const { ask = [] } = broker;
  const { rules } = matchContent(rulesOnRoute(broker, methods, path), content);
  return rules.length > 0 ? { outcome: "asks", rules: rules.map((rule) => ask.indexOf(rule)) } : { outcome: "passes" };
}
