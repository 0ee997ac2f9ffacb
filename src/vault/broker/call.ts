// The broker lets an agent use a secret without seeing it. The agent calls the vault with its own token. The vault takes
// the token out, puts the secret in, calls the service (the "upstream"), and scrubs the secret from the answer.

import { VaultError } from "../../protocol/errors.ts";
import { HOP_BY_HOP } from "../../protocol/headers.ts";
import { idOrName } from "../../protocol/references.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { Gate } from "../access/gate.ts";
import { mayBroker } from "../access/rule.ts";
import { disclose } from "../audit/disclosures.ts";
import { callOut } from "../core/egress.ts";
import type { DecryptedEntry, ReadContext } from "../entries/find.ts";
import { disclosureOf, findNamedEntry } from "../entries/find.ts";
import type { Relink } from "./scrub.ts";
import { scrubResponse } from "./scrub.ts";
import { targetOf, withTrailingSlash } from "./target.ts";
import { watchCall } from "./watch.ts";

/** The request headers that never go upstream. */
const WITHHELD_HEADERS = [
  // The caller's credentials.
  /^(authorization|x-api-key|cookie2?|x-webauthn-.*)$/,
  // Where the caller is, and what proxies have added on the way.
  /^(origin|referer|via|forwarded|cdn-loop|true-client-ip|x-real-ip|(cf|mf|sec|x-forwarded)-.*)$/,
  // Whatever could make the upstream use another method, host or path.
  /^(x-(http-)?(method|host)(-override)?|(x-original|x-rewrite)-.*)$/,
  // Whatever could make an echoed secret come back in slices, or in a character set that is not scrubbed.
  /^((if-)?range|accept-charset)$/,
];

export interface BrokerCall {
  /** The entry's id or name. */
  entry: string;
  /** The rest of the path, after the entry. */
  rest: string;
  token: string;
  request: Request;
}

export async function brokerCall(gate: Gate, { entry, rest, token, request }: BrokerCall): Promise<Response> {
  const { vault } = gate;
  const found = await findNamedEntry(gate, idOrName(entry));
  const { row, decrypted, caller, hasLease } = found;
  if (!mayBroker(caller, row, hasLease)) {
    const message =
      "A brokered call acts in the owner's name, so it needs a shared scope or a lease. All-access is not enough.";
    throw new VaultError("forbidden", message, { reason: "scope_required", entryId: row.id });
  }
  const { broker } = decrypted;
  if (!broker) {
    const message = `Entry ${row.id} has no broker. Ask the vault's owner to set one up.`;
    throw new VaultError("not_found", message, { reason: "no_broker" });
  }
  if (request.headers.has("Upgrade")) {
    throw new VaultError("forbidden", "The broker does not upgrade connections.", {
      reason: "upgrade",
      entryId: row.id,
    });
  }

  const url = targetOf(broker, request.method, rest, new URL(request.url).search);
  if (url.href.includes(token)) {
    throw new VaultError("bad_request", "The URL holds your token, which must not go upstream. Send it in a header.");
  }
  const secret = await useSecret(found, broker);
  const body = bodyOf(request);
  const headers = forwardedHeaders(request.headers, token, body !== null);
  const defaultPrefix = broker.header ? "" : "Bearer ";
  headers.set(broker.header ?? "Authorization", (broker.prefix ?? defaultPrefix) + secret);

  const relink = relinker(url, broker, `${vault.config.origin}/broker/${row.id}/`);
  const watch = watchCall(vault, { request, token, entryId: row.id });
  try {
    const upstream = await callOut(vault, { url, method: request.method, headers, body, signal: watch.signal });
    const response = await scrubResponse(upstream, secret, relink, watch.stop);
    watch.answerHasBegun();
    return response;
  } catch (error) {
    watch.stop();
    // If it was the vault that ended the call, the agent is told why.
    throw watch.signal.reason instanceof VaultError ? watch.signal.reason : error;
  }
}

/** Records the use of the broker's field, and returns its value. */
async function useSecret(found: ReadContext & DecryptedEntry<"content">, broker: Broker): Promise<string> {
  const { fields } = found.decrypted;
  const position = fields.findIndex(({ name, kind }) => name === broker.field && kind !== "l3");
  const field = fields[position];
  if (field) {
    const disclosed = await disclose(found, [disclosureOf(found, "entry.broker", "used", [position])]);
    const secret = disclosed.text(field.value).trim();
    const isPrintableAscii = /^[ -~]{2,}$/.test(secret);
    if (isPrintableAscii) return secret;
  }
  const message = `The broker's field of entry ${found.row.id} is missing, or cannot go in a header. Ask the vault's owner.`;
  throw new VaultError("conflict", message);
}

function bodyOf({ method, headers, body }: Request): ReadableStream<Uint8Array> | null {
  if (["POST", "PUT", "PATCH"].includes(method)) return body;
  const declaresBody = headers.has("Content-Length") || headers.has("Transfer-Encoding");
  return method === "DELETE" && declaresBody ? body : null;
}

function forwardedHeaders(given: Headers, token: string, hasBody: boolean): Headers {
  // The Connection header lists further headers that are meant for this hop only.
  const thisHopOnly = (given.get("Connection") ?? "").toLowerCase().split(/\s*,\s*/);
  const headers = new Headers({ "Accept-Encoding": "identity" });
  for (const [name, value] of given) {
    const withheld = isWithheld(name) || thisHopOnly.includes(name) || value.includes(token);
    if (!withheld || (name === "content-length" && hasBody)) headers.set(name, value);
  }
  return headers;
}

function isWithheld(header: string): boolean {
  // Some servers read an underscore as a dash.
  const name = header.replaceAll("_", "-");
  return HOP_BY_HOP.test(name) || WITHHELD_HEADERS.some((pattern) => pattern.test(name));
}

/** Makes the function that turns a link in the upstream's answer into the same place behind the broker. */
function relinker(called: URL, broker: Broker, brokerUrl: string): Relink {
  const base = withTrailingSlash(new URL(broker.base_url).href);
  return (link) => {
    if (!URL.canParse(link, called)) return undefined;
    const { href } = new URL(link, called);
    return href.startsWith(base) ? brokerUrl + href.slice(base.length) : undefined;
  };
}
