// One brokered call: the agent's token comes out, the secret goes in, and the answer is scrubbed of it.
import { VaultError } from "../../protocol/errors.ts";
import { HOP_BY_HOP } from "../../protocol/headers.ts";
import { idOrName } from "../../protocol/references.ts";
import { reaches } from "../../protocol/scopes.ts";
import type { Gate } from "../access/gate.ts";
import { recordDisclosures } from "../audit/disclosures.ts";
import { callOut } from "../core/egress.ts";
import { disclosureOf, findNamedEntry } from "../entries/find.ts";
import { type Relink, scrubbed } from "./scrub.ts";
import { targetOf } from "./target.ts";

/** As long as the SDKs of language models wait for an answer that is not streamed. */
const FIRST_BYTE_TIMEOUT_MS = 600_000;

/** Credentials, the caller's whereabouts, and whatever could change the method, the path or the slice that comes back. */
const WITHHELD =
  /^(authorization|x-api-key|cookie2?|origin|referer|via|forwarded|cdn-loop|true-client-ip|x-real-ip|(cf|mf|sec|x-forwarded|x-webauthn|x-original|x-rewrite)-.*|x-(http-)?(method|host)(-override)?|(if-)?range|accept-charset)$/;

export interface BrokerCall {
  entry: string;
  rest: string;
  token: string;
  request: Request;
}

export async function brokerCall(gate: Gate, { entry, rest, token, request }: BrokerCall): Promise<Response> {
  const { row, part, caller, auditTime, leased } = await findNamedEntry(gate, idOrName(entry));
  const refuse = (reason: string, message: string): VaultError =>
    new VaultError("forbidden", message, { reason, entryId: row.id });
  if (!leased && !reaches({ ...caller, all_access: false }, row)) {
    throw refuse(
      "scope_required",
      "A brokered call acts in the owner's name, so it needs a shared scope or a lease. All-access is not enough.",
    );
  }
  const { broker } = part;
  if (!broker)
    throw new VaultError("not_found", `Entry ${row.id} has no broker. Ask the vault's owner to set one up.`, {
      reason: "no_broker",
    });
  if (request.headers.has("Upgrade")) throw refuse("upgrade", "The broker does not upgrade connections.");
  const url = targetOf(broker, request.method, rest, new URL(request.url).search);
  if (url.href.includes(token))
    throw new VaultError("bad_request", "The URL holds your token, which must not go upstream. Send it in a header.");

  const position = part.fields.findIndex(({ name, kind }) => name === broker.field && kind !== "l3");
  const secret = part.fields[position]?.value.trim() ?? "";
  if (!/^[ -~]{2,}$/.test(secret)) {
    throw new VaultError(
      "conflict",
      `The broker's field of entry ${row.id} is missing, or cannot go in a header. Ask the vault's owner.`,
    );
  }
  const framed = request.headers.has("Content-Length") || request.headers.has("Transfer-Encoding");
  const body =
    ["POST", "PUT", "PATCH"].includes(request.method) || (request.method === "DELETE" && framed) ? request.body : null;
  const headers = forwardable(request.headers, token, body !== null);
  headers.set(broker.header ?? "Authorization", (broker.prefix ?? (broker.header ? "" : "Bearer ")) + secret);

  await recordDisclosures(gate.vault, caller, auditTime, [disclosureOf(row, "entry.broker", "used", [position])]);
  const base = new URL(broker.base_url).href.replace(/\/?$/, "/");
  const relink: Relink = (link) => {
    const href = URL.canParse(link, url) ? new URL(link, url).href : "";
    return href.startsWith(base)
      ? `${gate.vault.config.origin}/broker/${row.id}/${href.slice(base.length)}`
      : undefined;
  };
  const deadline = new AbortController();
  if (request.signal.aborted) deadline.abort();
  request.signal.addEventListener("abort", () => deadline.abort());
  const timer = setTimeout(() => deadline.abort(), FIRST_BYTE_TIMEOUT_MS);
  try {
    return await scrubbed(
      await callOut(gate.vault, { url, method: request.method, headers, body, signal: deadline.signal }),
      secret,
      relink,
    );
  } finally {
    clearTimeout(timer);
  }
}

function forwardable(given: Headers, token: string, hasBody: boolean): Headers {
  const perConnection =
    given
      .get("Connection")
      ?.toLowerCase()
      .split(/\s*,\s*/) ?? [];
  const headers = new Headers({ "Accept-Encoding": "identity" });
  for (const [name, value] of given) {
    // Some servers read an underscore as a dash.
    const plain = name.replaceAll("_", "-");
    const withheld =
      HOP_BY_HOP.test(plain) || WITHHELD.test(plain) || perConnection.includes(name) || value.includes(token);
    if (!withheld || (name === "content-length" && hasBody)) headers.set(name, value);
  }
  return headers;
}
