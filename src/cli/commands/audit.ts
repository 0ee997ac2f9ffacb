import { open } from "node:fs/promises";
import { auditCsv, changeLines } from "../../client/audit-export.ts";
import { writePrivateFile } from "../../node/private-file.ts";
import type { Head, Report } from "../../proof/verify.ts";
import { agentId } from "../arguments.ts";
import { connect } from "../connection/connect.ts";
import { type Command, command, JSON_OUTPUT, PROFILE, READING, wholeNumber } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { columns, show, showTable, timeOf, write } from "../framework/output.ts";

function broken(message: string): CliError {
  return new CliError("failed", message, "The file, or the vault that it came from, has been altered.");
}

async function verify(path: string, earlier: string | undefined): Promise<Report> {
  const [, wantedSeq, wantedHash] = /^(?:(\d+):)?([0-9a-f]{64})$/.exec(earlier ?? "") ?? [];
  if (earlier !== undefined && !wantedHash)
    throw new CliError("usage", "--head must be SEQ:HASH, as verify printed it.", "See --help.");
  const { BrokenChain, Verifier } = await import("../../proof/verify.ts");
  const verifier = new Verifier();
  let [last, claimed, met] = [0, undefined as Head | undefined, earlier === undefined];
  for await (const text of (await open(path)).readLines()) {
    if (text.trim() === "") continue;
    try {
      const line = JSON.parse(text.trim());
      if (claimed)
        throw new BrokenChain(`Record ${last + 1} is out of order: something follows the line that ends the file.`);
      claimed = line.head;
      if (claimed) continue;
      await verifier.add(line);
      last = line.seq;
      met ||= line.hash === wantedHash;
    } catch (error) {
      throw broken(
        error instanceof BrokenChain
          ? error.message
          : `Record ${last + 1} is not readable. Is this a file from \`covault audit export\`?`,
      );
    }
  }
  const { report } = verifier;
  if (last === 0 || claimed?.seq !== last)
    throw broken(`Record ${last + 1}, or the line that ends the file, is missing.`);
  if (claimed.hash !== report.head.hash) throw broken(`Record ${last} is not the head that the file names.`);
  if (met) return report;
  if (Number(wantedSeq) > last)
    throw broken(`The log ends at record ${last}, before the earlier head ${wantedSeq}: it was rolled back.`);
  throw broken(
    `The earlier head${wantedSeq ? `, record ${wantedSeq},` : ""} is not in this log: it was rewritten or rolled back.`,
  );
}

function reportText({ head, bound, unbound, untapped, keys }: Report): string {
  const needNone = Object.entries(untapped).map(([basis, count]) => `${count} ${basis}`);
  return columns([
    ["Verified", `${head.seq} records`],
    ["Bound taps", bound],
    [
      "Unbound taps",
      unbound.length > 0
        ? `${unbound.length} (records ${unbound.slice(0, 20).join(", ")}${unbound.length > 20 ? ", …" : ""})`
        : 0,
    ],
    ["Need no tap", needNone.join(", ")],
    ...keys.map((key) => [
      "Key",
      `${key.fingerprint}  agent ${key.agent_id}, by ${key.via} in record ${key.enrolled_in}, ${key.taps} taps${key.removed ? ", removed" : ""}`,
    ]),
    ["Head", `${head.seq}:${head.hash}`],
  ]);
}

export const AUDIT_COMMANDS: Record<string, Command> = {
  "audit list": command({
    summary: "Show the latest activity",
    options: {
      agent: { takes: "AGENT", text: "Only this agent's" },
      limit: { takes: "N", text: "Default: 50" },
      ...READING,
    },
    async run(options) {
      const client = connect(options);
      const agent_id = options.agent === undefined ? undefined : await agentId(client, options.agent);
      const { records } = await client.audit({ agent_id, limit: wholeNumber(options.limit ?? "50", "--limit") });
      showTable(
        options,
        records,
        {
          AT: (one) => timeOf(one.at),
          AGENT: (one) => one.agent_name ?? "-",
          ACTION: (one) => one.action,
          ON: (one) => one.entry_name ?? one.entry_id ?? one.target_name ?? one.target ?? "",
          OUTCOME: (one) => one.reason ?? one.outcome,
          FROM: (one) => one.ip ?? "",
        },
        "Nothing matches.",
      );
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
      if (format !== "csv" && format !== "jsonl")
        throw new CliError("usage", "--format must be jsonl or csv.", "See --help.");
      const fill = async (put: (text: string) => void): Promise<void> => {
        for await (const text of (format === "csv" ? auditCsv : changeLines)(connect(options))) put(text);
      };
      await (file ? writePrivateFile(file, fill) : fill(write));
    },
  }),
  "audit verify": command({
    summary: "Check an exported change log and the tap behind each change, offline",
    args: "FILE",
    more: "Keep the head that it prints somewhere else, and pass it next time.",
    options: { head: { takes: "SEQ:HASH", text: "An earlier head, which the log must still hold" }, ...JSON_OUTPUT },
    async run(options, file) {
      const report = await verify(file, options.head);
      show(options, report, () => reportText(report));
    },
  }),
};
