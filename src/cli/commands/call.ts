import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import type { Transport } from "../../client/connection.ts";
import { ApiError } from "../../client/errors.ts";
import { withRetries } from "../../client/retry.ts";
import { TapWaiter } from "../../client/waiting.ts";
import { SAFE_METHODS } from "../../protocol/broker/settings.ts";
import { DROPPED_REQUEST_HEADER, UPSTREAM_HEADER } from "../../protocol/headers.ts";
import { seconds } from "../arguments.ts";
import { callWaitMs, waitingFor } from "../connection/approval.ts";
import { clientFor, credentials } from "../connection/connect.ts";
import { exchange, readText } from "../connection/transport.ts";
import { wholeAnswer } from "../connection/whole-answer.ts";
import { command, PROFILE } from "../framework/command.ts";
import { CliError, misuse } from "../framework/errors.ts";
import { readStdin } from "../framework/input.ts";
import { note, write } from "../framework/output.ts";

/** `NAME:VALUE`, where the value is printable ASCII. */
const HEADER = /^([\w-]+): *([ -~]*)$/;

export const call = command({
  summary: "Call an entry's service through the broker, without seeing its secret",
  args: "ENTRY PATH",
  more: `The answer goes to stdout byte for byte, as it arrives. A redirect is not followed: its target is shown on stderr.
Whatever --timeout says, the vault waits at most 10 minutes for an answer to begin.
A call that needs a tap waits up to 75 seconds for it, or COVAULT_WAIT seconds, and no longer than --timeout.`,
  options: {
    method: { short: "X", takes: "METHOD", text: "The HTTP method (default: GET, or POST with --stdin)" },
    header: { short: "H", takes: "NAME:VALUE", multiple: true, text: "A header to send" },
    stdin: { text: "Send stdin as the body, as JSON unless a header says otherwise" },
    timeout: { takes: "TIME", text: "How long to wait for the answer, as in 30s or 2m (default: 10m)" },
    ...PROFILE,
  },
  async run(options, entry, path) {
    const headers = parseHeaders(options.header ?? []);
    // The token goes to the vault in this header, so the vault never sees the caller's own and cannot name it.
    if ("authorization" in headers) noteDropped("authorization");
    const timeoutMs = options.timeout === undefined ? undefined : seconds(options.timeout, "--timeout") * 1000;
    if (timeoutMs === 0) throw misuse("--timeout must be at least 1s.");
    const upload = options.stdin ? await readStdin() : undefined;
    const method = options.method?.toUpperCase() ?? (options.stdin ? "POST" : "GET");

    let answerHasBegun = false;
    function readBody(reply: IncomingMessage): Promise<string> {
      // The vault's own refusal is returned, for the client to throw.
      answerHasBegun = UPSTREAM_HEADER.toLowerCase() in reply.headers;
      return answerHasBegun ? printAnswer(reply) : readText(reply);
    }

    // The client deals in text, so the bytes go around it in both directions. It sees only that there is a body.
    const transport: Transport = (outgoing) => exchange({ ...outgoing, body: upload }, readBody);
    const { url, token } = credentials(options);
    const client = clientFor(url, token, transport);
    const request = { method, path, body: upload && "", headers, timeoutMs };
    const waiter = new TapWaiter(clientFor(url, token), Math.min(callWaitMs(), timeoutMs ?? Number.POSITIVE_INFINITY));
    const attempt = (): ReturnType<typeof client.broker> =>
      client.broker(entry, request).catch((error) => {
        const timedOut = error instanceof ApiError && error.reason === "timeout";
        if (!answerHasBegun || timedOut) throw error;
        throw new CliError("unavailable", "The answer was cut short.", "The service may have acted on the call.");
      });
    const send = SAFE_METHODS.includes(method) ? () => withRetries(attempt) : attempt;
    const { status, location } = await waiter.broker(send, { onWait: (asked) => note(waitingFor(asked)) });

    if (status < 300) return;
    if (location) {
      const message = `The service answered ${status}, with a redirect to ${location}`;
      throw new CliError("failed", message, "A redirect is never followed. Call its target yourself.");
    }
    throw new CliError("failed", `The service answered ${status}.`, "Its answer is on stdout.");
  },
});

/** Copies the service's answer to stdout as it comes. */
async function printAnswer(reply: IncomingMessage): Promise<string> {
  const dropped = reply.headers[DROPPED_REQUEST_HEADER.toLowerCase()];
  if (dropped) noteDropped(String(dropped));

  for await (const chunk of wholeAnswer(reply)) {
    write(chunk);
    if (process.stdout.writableNeedDrain) await once(process.stdout, "drain");
  }
  return "";
}

function noteDropped(names: string): void {
  note(`The broker did not send these headers to the service: ${names}.`);
}

/** A header that is given twice is sent once with both values, which HTTP takes to mean the same. */
function parseHeaders(texts: readonly string[]): Record<string, string> {
  const headers = new Map<string, string>();
  for (const [name, value] of texts.map(parseHeader)) {
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier}, ${value}`);
  }
  return Object.fromEntries(headers);
}

function parseHeader(text: string): [name: string, value: string] {
  const [, name, value = ""] = HEADER.exec(text) ?? [];
  if (!name) throw misuse("A header must be NAME:VALUE, in ASCII.");
  return [name.toLowerCase(), value];
}
