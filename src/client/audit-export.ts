// Exports the audit log as CSV, and the change log as JSON lines. The CLI and the console write the same files.

import type { AuditQuery, AuditRecord } from "../protocol/wire/audit.ts";
import type { Client } from "./client.ts";
import { lists } from "./lists.ts";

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
  "method",
  "path",
  "refs",
  "job_repository",
  "job_ref",
  "job_run",
  "job_subject",
  "only_labels",
  "login",
] as const;

/**
 * A spreadsheet runs a cell that starts with = + - or @, quoted or not. It may also start a cell at a semicolon or a
 * comma, if that is what it splits on. This matches each place where such a formula could start.
 */
const FORMULA_START = /(^|[;,])(?=[\s"]*[=+\-@＝＋－＠])/g;

/** Quotes a value so that no spreadsheet runs it. */
export function csvCell(value: string | number | null | undefined): string {
  if (typeof value !== "string") return String(value ?? "");
  // A tab or a line break could start a cell too.
  const oneLine = value.replace(/\p{Cc}/gu, " ");
  // An apostrophe makes what follows it text.
  const withoutFormulas = oneLine.replace(FORMULA_START, "$1'");
  return `"${withoutFormulas.replaceAll('"', '""')}"`;
}

function csvRow(record: AuditRecord): string {
  const values = {
    ...record,
    at: new Date(record.at * 1000).toISOString(),
    only_labels: record.only_labels && "true",
    method: methodInWords(record),
    refs: record.refs?.join(" "),
    login: loginInWords(record),
    job_repository: record.job?.repository,
    job_ref: record.job?.ref,
    job_run: record.job?.run,
    job_subject: record.job?.subject,
  };
  const cells = COLUMNS.map((column) => csvCell(values[column]));
  return `${cells.join(",")}\r\n`;
}

/** The method, path and refs of a brokered call, or the user and server of a login. It is empty for a record of anything else. */
export function callInWords(record: AuditRecord): string {
  const { path, refs } = record;
  const method = methodInWords(record);
  const pushed = refs?.length ? `(${refs.join(", ")})` : undefined;
  return [method, path, pushed, loginInWords(record)].filter(Boolean).join(" ");
}

function loginInWords({ login }: AuditRecord): string | undefined {
  return login && `${login.user} at ${login.server}`;
}

/** Says which job got a token or was refused one, on one line. It is empty for a record of anything else. */
export function jobInWords({ job = {} }: AuditRecord): string {
  const { repository, ref, run, subject } = job;
  return [repository ?? subject, ref, run && `run ${run}`].filter(Boolean).join(" · ");
}

/** Yields the audit log a page at a time, newest first. */
export async function* auditCsv(client: Client, filter: Partial<AuditQuery> = {}): AsyncGenerator<string> {
  yield `${COLUMNS.join(",")}\r\n`;
  for await (const records of client.pages(lists.audit(filter))) {
    yield records.map(csvRow).join("");
  }
}

/** Yields the change log, one record to a line. A last line names the head, so that a file that is cut short shows. */
export async function* changeLines(client: Client): AsyncGenerator<string> {
  let head = { seq: 0, hash: "" };
  for await (const records of client.pages(lists.changes())) {
    const last = records.at(-1);
    if (last) head = { seq: last.seq, hash: last.hash };
    yield records.map((record) => `${JSON.stringify(record)}\n`).join("");
  }
  yield `${JSON.stringify({ head })}\n`;
}

function methodInWords({ method, other_methods = [] }: AuditRecord): string | undefined {
  return method && [method, ...other_methods].join(" or ");
}
