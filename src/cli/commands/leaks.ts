import type { Exposure } from "../../protocol/wire/audit.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE } from "../framework/command.ts";
import { showTable, type Table, timeOf } from "../framework/output.ts";

const LEAK_TABLE: Table<Exposure> = {
  ID: (leak) => leak.entry_id,
  NAME: (leak) => leak.name ?? "",
  FOUND: (leak) => timeOf(leak.last_at),
  VERDICT: verdictOf,
};

export const leaks = command({
  summary: "List the entries that a scan has found in a file, and what is left to rotate",
  options: JSON_AND_PROFILE,
  async run(options) {
    showTable(options, await connect(options).leaks(), LEAK_TABLE, "No scan has found a value.");
  },
});

function verdictOf({ leaked_fields, deleted, name }: Exposure): string {
  if (leaked_fields.length > 0) return `ROTATE ${leaked_fields.join(", ")}`;
  return deleted && name === null ? "erased, not known to be rotated" : "rotated";
}
