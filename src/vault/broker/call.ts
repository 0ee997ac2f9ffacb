// The broker lets an agent use a secret without seeing it. The agent calls the vault with its own token. The vault takes
// the token out, puts the secret in, calls the service (the "upstream"), and scrubs the secret from the answer.

import { SAFE_METHODS, SECRET_PLACEHOLDER } from "../../protocol/broker/settings.ts";
import type { Bytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { DROPPED_REQUEST_HEADER, HOST_HEADER } from "../../protocol/headers.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { MASK } from "../../protocol/mask/masker.ts";
import { idOrName } from "../../protocol/references.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { Gate } from "../access/gate.ts";
import { recordCall } from "../audit/calls.ts";
import { callOut, type Outbound } from "../core/egress.ts";
import { noteAnswer, requireGrant } from "../requests/calls.ts";
import type { Asking } from "./ask.ts";
import { type BrokerCall, checkRequest, mayAsk } from "./check.ts";
import { useCredential } from "./credential.ts";
import { type BrokeredEntry, findBroker } from "./entry.ts";
import { relinkBatch } from "./git-lfs.ts";
import type { Relink } from "./headers.ts";
import { overrideWatcher } from "./methods.ts";
import { checkedStream, type RequestBody, readMore, readStart } from "./request-body.ts";
import { scrubResponse } from "./scrub.ts";
import { targetOf, withoutParameter, withTrailingSlash } from "./target.ts";
import { TokenGuard } from "./token-guard.ts";
import { type Watch, watchCall } from "./watch.ts";

export async function brokerCall(gate: Gate, call: BrokerCall): Promise<Response> {
  const { vault } = gate;
  const { path, token, request } = call;
  const { method } = request;

  // May this agent use this entry's broker?
  const { found, given } = await readAndAuthorize(gate, call);
  const { broker } = found;
  const entryId = found.row.id;

  // Does the broker allow this request? If it needs a tap, has the owner granted it?
  let grantId: number | undefined;
  async function ask(asking: Asking): Promise<void> {
    grantId = await requireGrant(gate, { ...asking, entry: found.row });
  }
  const guard = new TokenGuard(token);
  const checked = await checkRequest(broker, call, { body: given, guard, ask }).catch((error) => {
    // A refusal is logged against the entry that it concerns.
    if (error instanceof VaultError) error.details.entryId = entryId;
    throw error;
  });
  const { service, git, methods, search, headers, dropped, refs } = checked;

  // Record it, and put the secret in.
  let credential = await useCredential(found, service);
  const onlyReads = methods.every((one) => SAFE_METHODS.includes(one));
  const changesNothing = onlyReads || git?.operation === "fetch" || refs?.length === 0;
  if (!changesNothing || grantId) {
    const where = request.headers.has(HOST_HEADER) ? service.base_url + path : path || "/";
    await recordCall(found, entryId, { methods, path: where, refs }, grantId);
  }

  // Make the call, and scrub its answer.
  const watch = watchCall(found, { hangUp: request.signal, isSending: given?.rest !== undefined, grantId });
  let body: Outbound["body"] = given?.start ?? null;
  function send(): Promise<Response> {
    if (credential.header) headers.set(...credential.header);
    return callOut(vault, { url: targetOf(credential, path, search), method, headers, body, signal: watch.signal });
  }
  try {
    const length = given?.rest ? request.headers.get("Content-Length") : given?.start.length;
    if (length !== null && length !== undefined) headers.set("Content-Length", String(length));
    if (given?.rest) body = streamOf(given.start, given.rest, { method, headers, guard, watch });

    let upstream = await send();
    const renewed = upstream.status === 401 ? await credential.renew?.() : undefined;
    if (renewed) {
      credential = renewed;
      // A streamed body has been used up. The agent then gets the 401, and its next call has the new token.
      if (!(body instanceof ReadableStream)) {
        await upstream.body?.cancel().catch(() => undefined);
        upstream = await send();
      }
    }
    // The call has been made, so a failure to note that must not keep its answer from the agent.
    if (grantId) await noteAnswer(vault, grantId, upstream.status).catch(() => undefined);
    const relink = relinker(service, path + search, `${vault.config.origin}/broker/${entryId}/`);
    const scrubbed = await scrubResponse(upstream, {
      secrets: credential.secrets,
      relink,
      archives: broker.archives === true || git?.lfs?.kind === "object",
      isGit: git !== undefined && !git.lfs,
      isHead: method === "HEAD",
      onEnd: watch.stop,
    });
    const response = git?.lfs?.kind === "batch" ? await relinkBatch(scrubbed, relink) : scrubbed;
    if (dropped.length > 0) response.headers.set(DROPPED_REQUEST_HEADER, dropped.join(", "));
    watch.answerHasBegun();
    return response;
  } catch (error) {
    watch.stop();
    // If it was the vault that ended the call, the agent is told why.
    throw watch.signal.reason instanceof VaultError ? watch.signal.reason : error;
  }
}

/** The agent decides how long its body takes to come, so the entry is found only afterwards. */
async function readAndAuthorize(gate: Gate, call: BrokerCall): Promise<{ found: BrokeredEntry; given?: RequestBody }> {
  const which = idOrName(call.entry);
  const begun = await readStart(call.request);
  const found = await findBroker(gate, which);
  const needsMore = begun?.rest && begun.start.length <= LIMITS.askBodyBytes && mayAsk(found.broker, call);
  if (!needsMore) return { found, given: begun };

  const given = await readMore(begun, LIMITS.askBodyBytes);
  return { found: await findBroker(gate, which), given };
}

/** A body that has not ended goes through the same checks as it streams, and is authorised again on its way. */
function streamOf(
  start: Bytes,
  rest: ReadableStream<Uint8Array>,
  { guard, watch, ...head }: { method: string; headers: Headers; guard: TokenGuard; watch: Watch },
): ReadableStream<Uint8Array> {
  const refuseOverride = overrideWatcher(head);
  const withoutToken = guard.streamFilter();
  function filter(piece: Uint8Array | undefined): Uint8Array {
    if (piece) refuseOverride(piece);
    return withoutToken(piece);
  }
  const length = Number(head.headers.get("Content-Length") ?? Infinity);
  return checkedStream(start, rest, { filter, length, beforePiece: watch.beforePiece, onRefusal: watch.abort });
}

/** Makes the function that turns a link in the upstream's answer, already masked, into the same place behind the broker. */
function relinker(service: Broker, pathAndQuery: string, brokerUrl: string): Relink {
  const baseUrl = service.auth === "path" ? service.base_url.replace(SECRET_PLACEHOLDER, MASK) : service.base_url;
  const base = withTrailingSlash(new URL(baseUrl).href);
  const called = base.slice(0, -1) + pathAndQuery;
  return (link) => {
    if (!URL.canParse(link, called)) return undefined;
    const url = new URL(link, called);
    if (service.param) url.search = withoutParameter(url.search, service.param);
    return url.href.startsWith(base) ? brokerUrl + url.href.slice(base.length) : undefined;
  };
}
