import { open } from "node:fs/promises";
import { auditCsv, callInWords, changeLines, jobInWords } from "../../client/audit-export.ts";
import { withNamesToldApart } from "../../client/namesakes.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import type { Head, Report } from "../../proof/verify.ts";
import type { AuditRecord } from "../../protocol/wire/audit.ts";
import { liveOrDeletedAgentId, wholeNumber } from "../arguments.ts";
import { connect } from "../connection/connect.ts";
import { command, JSON_AND_PROFILE, JSON_OUTPUT, PROFILE } from "../framework/command.ts";
import { CliError, misuse } from "../framework/errors.ts";
import { columns, show, showTable, type Table, timeOf, write } from "../framework/output.ts";

/** `SEQ:HASH`, or the hash alone. */
const HEAD_OPTION = /^(?:(\d+):)?([0-9a-f]{64})$/;
const MAX_LISTED_RECORDS = 20;

const AUDIT_TABLE: Table<AuditRecord> = {
  AT: (record) => timeOf(record.at),
  AGENT: (record) => record.agent_name ?? "-",
  ACTION: (record) => record.action,
  ON: (record) =>
    record.entry_name ??
    record.entry_id ??
    record.target_name ??
    (record.job && record.outcome === "denied" ? "" : (record.target ?? "")),
  OUTCOME: (record) => record.reason ?? record.outcome,
  FROM: (record) => record.ip ?? "",
  CALL: callInWords,
  JOB: jobInWords,
};

export const AUDIT_COMMANDS = {
  "audit list": command({
    summary: "Show the latest activity",
    options: {
      agent: { takes: "AGENT", text: "Show only this agent's" },
      limit: { takes: "N", text: "How many records to show (default: 50)" },
      ...JSON_AND_PROFILE,
    },
    async run(options) {
      const client = connect(options);
      const agent_id = options.agent === undefined ? undefined : await liveOrDeletedAgentId(client, options.agent);
      const limit = wholeNumber(options.limit ?? "50", "--limit");
      const { records } = await client.audit({ agent_id, limit });
      showTable(options, options.json ? records : withNamesToldApart(records), AUDIT_TABLE, "Nothing matches.");
    },
  }),

  "audit export": command({
    summary: "Write the change log for `audit verify`, or the whole audit log as CSV",
    args: "[FILE]",
    options: {
      format: { takes: "FORMAT", text: "jsonl or csv (default: csv for a FILE named .csv, else jsonl)" },
      ...PROFILE,
    },
    async run(options, file?: string) {
      const format = options.format ?? (file?.endsWith(".csv") ? "csv" : "jsonl");
      if (format !== "csv" && format !== "jsonl") throw misuse("--format must be jsonl or csv.");

      async function exportTo(put: (text: string) => void): Promise<void> {
        const client = connect(options);
        const pieces = format === "csv" ? auditCsv(client) : changeLines(client);
        for await (const text of pieces) put(text);
      }
      if (file) await writePrivateFile(file, exportTo);
      else await exportTo(write);
    },
  }),

  "audit verify": command({
    summary: "Check an exported change log and the tap behind each change, offline",
    args: "FILE",
    more: "It prints the head: the number and hash of the last record. Keep that somewhere else, and pass it next time.",
    options: { head: { takes: "SEQ:HASH", text: "An earlier head, which the log must still hold" }, ...JSON_OUTPUT },
    async run(options, file) {
      const earlier = options.head === undefined ? undefined : parseHead(options.head);
      const report = await verifyFile(file, earlier);
      show(options, report, () => describeReport(report));
    },
  }),
};

interface EarlierHead {
  seq: string | undefined;
  hash: string;
}

function parseHead(text: string): EarlierHead {
  const [, seq, hash] = HEAD_OPTION.exec(text) ?? [];
  if (!hash) throw misuse("--head must be SEQ:HASH, as verify printed it.");
  return { seq, hash };
}

function altered(message: string): CliError {
  return new CliError("failed", message, "The file, or the vault that it came from, has been altered.");
}

/** The file has one record to a line, and ends with a line that names the head, so a file that is cut short shows. */
async function verifyFile(path: string, earlier: EarlierHead | undefined): Promise<Report> {
  const { BrokenChain, Verifier } = await import("../../proof/verify.ts");
  const verifier = new Verifier();
  let lastSeq = 0;
  let namedHead: Head | undefined;
  let holdsEarlierHead = false;

  const file = await open(path);
  for await (const text of file.readLines()) {
    if (text.trim() === "") continue;
    try {
      const line = JSON.parse(text.trim());
      if (namedHead) {
        throw new BrokenChain(`Record ${lastSeq + 1} is out of order: something follows the line that ends the file.`);
      }
      if (line.head) {
        namedHead = line.head;
        continue;
      }
      await verifier.add(line);
      lastSeq = line.seq;
      if (line.hash === earlier?.hash) holdsEarlierHead = true;
    } catch (error) {
      if (error instanceof BrokenChain) throw altered(error.message);
      throw altered(`Record ${lastSeq + 1} is not readable. Is this a file from \`covault audit export\`?`);
    }
  }

  const { report } = verifier;
  if (lastSeq === 0 || namedHead?.seq !== lastSeq) {
    throw altered(`Record ${lastSeq + 1}, or the line that ends the file, is missing.`);
  }
  if (namedHead.hash !== report.head.hash) throw altered(`Record ${lastSeq} is not the head that the file names.`);
  if (!earlier || holdsEarlierHead) return report;

  if (Number(earlier.seq) > lastSeq) {
    throw altered(`The log ends at record ${lastSeq}, before the earlier head ${earlier.seq}: it was rolled back.`);
  }
  const which = earlier.seq ? `The earlier head, record ${earlier.seq},` : "The earlier head";
  throw altered(`${which} is not in this log: it was rewritten or rolled back.`);
}

function describeReport({ head, bound, unbound, untapped, keys }: Report): string {
  const withoutTap = Object.entries(untapped).map(([reason, count]) => `${count} ${reason}`);
  return columns([
    ["Verified", `${head.seq} records`],
    ["Bound taps", bound],
    ["Unbound taps", describeRecords(unbound)],
    ["Need no tap", withoutTap.join(", ")],
    ...keys.map((key) => ["Key", describeKey(key)]),
    ["Head", `${head.seq}:${head.hash}`],
  ]);
}

function describeRecords(seqs: readonly number[]): string {
  if (seqs.length === 0) return "0";
  const listed = seqs.slice(0, MAX_LISTED_RECORDS).join(", ");
  const rest = seqs.length > MAX_LISTED_RECORDS ? ", …" : "";
  return `${seqs.length} (records ${listed}${rest})`;
}

function describeKey(key: Report["keys"][number]): string {
  const enrolment = `agent ${key.agent_id}, by ${key.via} in record ${key.enrolled_in}`;
  return `${key.fingerprint}  ${enrolment}, ${key.taps} taps${key.removed ? ", removed" : ""}`;
}
