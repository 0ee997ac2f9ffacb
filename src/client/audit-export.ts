// The two files that the logs leave a vault as. The CLI and the console write the same ones.
import type { AuditRecord, ChangeRecord } from "../protocol/wire/audit.ts";
import type { Client } from "./client.ts";

const COLUMNS = [
  "id",
  "at",
  "agent_id",
  "agent_name",
  "action",
  "outcome",
  "reason",
  "entry_id",
  "entry_name",
  "entry_version",
  "how",
  "target",
  "target_name",
  "ip",
  "change_seq",
] as const;

/**
 * A spreadsheet runs a cell that starts with one of these marks, quoted or not. It may also start a cell at a
 * semicolon, tab or line break, if that is what it splits on. An apostrophe makes each such place text.
 */
export function csvCell(value: string | number | null): string {
  if (typeof value !== "string") return String(value ?? "");
  const inert = value.replace(/\p{Cc}/gu, " ").replace(/(^|[;,])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return `"${inert.replaceAll('"', '""')}"`;
}

/** The audit log, newest first. */
export async function* auditCsv(client: Client): AsyncGenerator<string> {
  yield `${COLUMNS.join(",")}\r\n`;
  for await (const records of client.pages<AuditRecord>("/api/audit")) {
    const cells = (record: AuditRecord) =>
      COLUMNS.map((column) => csvCell(column === "at" ? new Date(record.at * 1000).toISOString() : record[column]));
    yield records.map((record) => `${cells(record).join(",")}\r\n`).join("");
  }
}

/** The change log, a record to a line, and then a line that names the head. */
export async function* changeLines(client: Client): AsyncGenerator<string> {
  let head = { seq: 0, hash: "" };
  for await (const records of client.pages<ChangeRecord>("/api/changes")) {
    const { seq, hash } = records.at(-1) ?? head;
    head = { seq, hash };
    yield records.map((record) => `${JSON.stringify(record)}\n`).join("");
  }
  yield `${JSON.stringify({ head })}\n`;
}
