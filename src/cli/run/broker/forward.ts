// Sends an admitted call to the vault's broker with the vault's token, and streams the answer back.

import type { IncomingMessage, ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { currentToken, type TokenSource } from "../../../client/connection.ts";
import { ApiError } from "../../../client/errors.ts";
import { withRetries } from "../../../client/retry.ts";
import type { TapWaiter } from "../../../client/waiting.ts";
import { gitServiceOf, LFS_PATH } from "../../../protocol/broker/git-service.ts";
import { SAFE_METHODS } from "../../../protocol/broker/settings.ts";
import {
  BROKER_LOCATION_HEADER,
  DROPPED_REQUEST_HEADER,
  HOST_HEADER,
  LOCATION_HEADER,
  UPSTREAM_HEADER,
} from "../../../protocol/headers.ts";
import type { Broker } from "../../../protocol/wire/entries.ts";
import { openRequest } from "../../connection/request.ts";
import { wholeAnswer } from "../../connection/whole-answer.ts";
import { type Call, endToEndHeaders } from "./admit.ts";
import { HeldBody } from "./held-body.ts";
import { errorBody, Refusal } from "./refusal.ts";
import { type Answer, sendAndRepeat, type WriteBody } from "./repeat.ts";

/** The ends of the three paths that git asks for. */
const GIT_PATH = /\/(info\/refs|git-upload-pack|git-receive-pack)$/;

export function isGitPath(path: string): boolean {
  return GIT_PATH.test(path) || LFS_PATH.test(path);
}

/** An entry that this run brokers. */
export interface Service {
  id: number;
  name: string;
  broker: Broker;
  /** Of an entry that logs in to SSH. */
  publicKey?: string;
  /** The stand-in key. */
  key: string;
  vault: { origin: string; token: string | TokenSource };
  waiter: TapWaiter;
}

export async function forward(
  service: Service,
  call: Call,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const hangUp = new AbortController();
  const body = bodyOf(service, call, request);
  let answer: Answer | undefined;
  response.on("close", () => {
    if (!answer?.reply.complete || !request.readableEnded) hangUp.abort();
    if (body instanceof HeldBody) body.release();
    discardRest(request);
  });

  try {
    const { signal } = hangUp;
    answer = await sendAndRepeat(service.waiter, { send: (write) => send(service, call, write, signal), body, signal });
  } catch (error) {
    const cause = error instanceof ApiError ? error.message : codeOf(error);
    throw new Refusal(502, `The vault at ${service.vault.origin} could not be reached, or did not answer (${cause}).`);
  }

  const { reply, refusal } = answer;
  const status = reply.statusCode ?? 502;
  const headers = headersForCaller(service, call, reply);
  if (isErrorFromVault(reply) && call.method !== "HEAD") {
    const error = JSON.parse(refusal?.toString() ?? (await text(reply)));
    // A call that needs a tap has shown its link already.
    if (!refusal) call.onRefusal?.(String(error.message));
    delete headers["content-length"];
    response.writeHead(status, headers).end(errorBody(request, error));
    return;
  }

  if (LFS_PATH.exec(call.path)?.[2] === "objects/batch" && status === 200) {
    const answer = await text(wholeAnswer(reply));
    const relinked = answer.replace(/(?<="href":")[^"]*/g, (url) => linkForCaller(service, call, url));
    delete headers["content-length"];
    response.writeHead(status, headers).end(relinked);
    return;
  }

  response.writeHead(status, headers);
  if (refusal) {
    response.end(refusal);
    return;
  }
  // The first event of a stream may be a long time coming.
  response.flushHeaders();
  await pipeline(wholeAnswer(reply), response);
}

/** An answer may come before the whole body has been sent, and most clients read it only once they have sent it all. */
export function discardRest(request: IncomingMessage): void {
  request.unpipe();
  request.resume();
}

function bodyOf({ broker }: Service, call: Call, request: IncomingMessage): HeldBody | WriteBody {
  if (call.form) return (outgoing) => outgoing.end(call.form);
  if (!hasBody(call)) return (outgoing) => request.pipe(outgoing);
  const isPushThatMayAsk = broker.git?.ask === true && call.path.endsWith("/git-receive-pack");
  return new HeldBody(request, isPushThatMayAsk);
}

export function hasBody({ headers }: Call | IncomingMessage): boolean {
  return "content-length" in headers || "transfer-encoding" in headers;
}

function isFromService({ headers }: IncomingMessage): boolean {
  return UPSTREAM_HEADER.toLowerCase() in headers;
}

function isErrorFromVault(reply: IncomingMessage): boolean {
  const { statusCode = 0, headers } = reply;
  const isPlainJson = /^application\/json\b/.test(headers["content-type"] ?? "") && !headers["content-encoding"];
  return statusCode >= 400 && isPlainJson && !isFromService(reply);
}

async function send(service: Service, call: Call, writeBody: WriteBody, signal: AbortSignal): Promise<IncomingMessage> {
  const { id, broker, vault } = service;
  // HTTP cannot ask for an empty path, so the listener's root stands for `base_url` exactly as it is written.
  const path = call.path === "/" && !broker.base_url.endsWith("/") ? "" : call.path;
  const headers = {
    ...call.headers,
    ...(call.host && { [HOST_HEADER.toLowerCase()]: call.host }),
    authorization: `Bearer ${await currentToken(vault.token)}`,
  };
  const url = `${vault.origin}/broker/${id}${path}${call.search}`;

  async function attempt(): Promise<IncomingMessage> {
    const outgoing = await openRequest(url, { method: call.method, headers, signal });
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      outgoing.on("response", resolve);
      outgoing.on("error", (error) => reject(signal.aborted ? error : new ApiError(0, "unreachable", codeOf(error))));
      writeBody(outgoing);
    });
    const { statusCode = 0 } = reply;
    // The vault words its errors for git as plain text.
    const isForGit = GIT_PATH.test(call.path) && reply.headers["content-type"]?.startsWith("text/plain");
    const isFromGateway = statusCode >= 502 && !isFromService(reply) && !isErrorFromVault(reply) && !isForGit;
    if (!isFromGateway) return reply;
    reply.resume();
    throw new ApiError(statusCode, "bad_reply", `status ${statusCode}`);
  }
  return SAFE_METHODS.includes(call.method) && !hasBody(call) ? withRetries(attempt) : attempt();
}

/** Only the code of an error is shown, because another library's message may quote the request. */
export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? "no answer";
}

/** Points the answer's links at the listener, and gives a redirect back the Location that the vault withheld. */
function headersForCaller(service: Service, call: Call, reply: IncomingMessage): Record<string, string[]> {
  const headers = endToEndHeaders(reply);
  const relink = (url: string): string => linkForCaller(service, call, url);

  if (headers.link) {
    headers.link = headers.link.map((links) => links.replace(/<([^>]*)>/g, (_, url: string) => `<${relink(url)}>`));
  }

  const [withinService] = headers[BROKER_LOCATION_HEADER.toLowerCase()] ?? headers.location ?? [];
  const [original] = headers[LOCATION_HEADER.toLowerCase()] ?? [];
  delete headers[BROKER_LOCATION_HEADER.toLowerCase()];
  if (withinService) headers.location = [relink(withinService)];
  else if (original) {
    const elsewhere = absoluteLocation(original, service.broker, call);
    headers.location = [elsewhere];
    call.onRedirect?.(elsewhere);
  }

  if (call.droppedAuthorization) {
    const name = DROPPED_REQUEST_HEADER.toLowerCase();
    headers[name] = [["authorization", ...(headers[name] ?? [])].join(", ")];
  }
  return headers;
}

function linkForCaller({ id }: Service, call: Call, url: string): string {
  // The vault writes links with the origin that it was set up with, which need not be the one that we dialled.
  const behindBroker = new RegExp(`^https?://[^/]+/broker/${id}(?=[/?#]|$)`);
  return behindBroker.test(url) ? call.linkTo(url.replace(behindBroker, "")) : url;
}

/** A relative Location is relative to the service's own URL. The client would resolve it against the listener's. */
function absoluteLocation(location: string, broker: Broker, { path, host }: Call): string {
  if (URL.canParse(location)) return location;
  const { base_url } = isGitPath(path) ? gitServiceOf(broker) : broker;
  const called = (host ? `https://${host}` : base_url.replace(/\/$/, "")) + path;
  return URL.canParse(location, called) ? new URL(location, called).href : location;
}
