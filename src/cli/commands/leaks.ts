import { byUrgency } from "../../client/exposure.ts";
import type { Exposure } from "../../protocol/wire/audit.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE } from "../framework/command.ts";
import { showTable, type Table, timeOf } from "../framework/output.ts";
import { describeExposure } from "./exposure.ts";

const LEAK_TABLE: Table<Exposure> = {
  ID: (leak) => leak.entry_id,
  NAME: (leak) => leak.name ?? "",
  FOUND: (leak) => timeOf(leak.last_at),
  VERDICT: describeLeak,
};

export const leaks = command({
  summary: "List the entries that a scan has found in a file, and what is left to rotate",
  options: JSON_AND_PROFILE,
  async run(options) {
    const found = await connect(options).leaks();
    showTable(options, options.json ? found : byUrgency(found), LEAK_TABLE, "No scan has found a value.");
  },
});

function describeLeak(leak: Exposure): string {
  // Every secret that this list has to rotate is a leaked one, so that is not said twice.
  return describeExposure({ ...leak, leaked_fields: [] });
}
