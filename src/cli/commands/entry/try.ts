import type { AskRule, TrialOutcome } from "../../../protocol/wire/entries.ts";
import { connect } from "../../connection/connect.ts";
import { command, JSON_AND_PROFILE } from "../../framework/command.ts";
import { readStdin } from "../../framework/input.ts";
import { printable, show } from "../../framework/output.ts";

export const entryTry = command({
  summary: "Say whether the broker would pass a call, ask for a tap, or refuse it",
  args: "ENTRY METHOD PATH",
  more: `Nothing is sent to the service, and nobody is asked. The exit status is 0 for all three outcomes.

  covault entry try GitHub DELETE /repos/acme/site`,
  options: {
    stdin: { text: "Take the call's body from stdin, as JSON" },
    ...JSON_AND_PROFILE,
  },
  async run(options, entry, method, path) {
    const body = options.stdin ? (await readStdin()).toString() : undefined;
    const client = connect(options);
    const { id, broker } = await client.findEntry(entry);
    const trial = await client.tryCall(id, { method: method.toUpperCase(), path: path.replace(/^\/?/, "/"), body });
    show(options, trial, () => describe(trial, broker?.ask ?? []));
  },
});

function describe({ outcome, rules = [], reason, message }: TrialOutcome, ask: readonly AskRule[]): string {
  if (outcome === "refused") return printable(`refused: ${message} (${reason})`);
  if (outcome === "passes") return "passes";
  return rules.map((at) => printable(`asks, by rule ${at + 1}: ${JSON.stringify(ask[at])}`)).join("\n");
}
