import { seconds } from "../arguments.ts";
import { connect } from "../connection/connect.ts";
import { command, PROFILE } from "../framework/command.ts";
import { CliError } from "../framework/errors.ts";
import { readStdin } from "../framework/input.ts";
import { write } from "../framework/output.ts";

/** `NAME:VALUE`, where the value is printable ASCII. */
const HEADER = /^([\w-]+): *([ -~]*)$/;

export const call = command({
  summary: "Call an entry's service through the broker, without seeing its secret",
  args: "ENTRY PATH",
  more: `For text that is not streamed. Otherwise point an SDK or curl at VAULT/broker/ENTRY, with your token as the API key.
Whatever --timeout says, the vault waits at most 10 minutes for an answer to begin.`,
  options: {
    method: { short: "X", takes: "METHOD", text: "The HTTP method (default: GET, or POST with --stdin)" },
    header: { short: "H", takes: "NAME:VALUE", multiple: true, text: "A header to send" },
    stdin: { text: "Send stdin as the body, as JSON unless a header says otherwise" },
    timeout: { takes: "TIME", text: "How long to wait for the answer, as in 30s or 2m (default: 10m)" },
    ...PROFILE,
  },
  async run(options, entry, path) {
    const headers = Object.fromEntries((options.header ?? []).map(parseHeader));
    const timeoutMs = options.timeout === undefined ? undefined : seconds(options.timeout, "--timeout") * 1000;
    if (timeoutMs === 0) throw new CliError("usage", "--timeout must be at least 1s.", "See --help.");
    const body = options.stdin ? (await readStdin()).toString() : undefined;
    const method = options.method?.toUpperCase() ?? (options.stdin ? "POST" : "GET");

    const reply = await connect(options).broker(entry, { method, path, body, headers, timeoutMs });
    write(reply.body);
    if (reply.status >= 300) {
      throw new CliError("failed", `The service answered ${reply.status}.`, "Its answer is on stdout.");
    }
  },
});

function parseHeader(text: string): [name: string, value: string] {
  const [, name, value = ""] = HEADER.exec(text) ?? [];
  if (!name) throw new CliError("usage", "A header must be NAME:VALUE, in ASCII.", "See --help.");
  return [name, value];
}
