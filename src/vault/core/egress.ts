// The egress rule covers every call that the vault makes to the outside, for the broker, webhooks and issuers' keys.
// It allows only HTTPS to a public address, unless the vault was started with COVAULT_ALLOW_PRIVATE=1.
import { isPublicAddress, parseAddress } from "../../protocol/addresses.ts";
import { type Bytes, concatBytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { VaultConfig } from "./config.ts";

export interface Outbound {
  url: URL;
  method: string;
  headers: Headers;
  body: ReadableStream<Uint8Array> | Bytes | string | null;
  signal: AbortSignal;
  /** Which addresses may be dialled. A host that resolves names itself must ask. */
  mayDial(address: string): boolean;
}

/** Sends one request. It follows no redirect, and returns the body as it came, still compressed. */
export type Egress = (outbound: Outbound) => Promise<Response>;

/** The egress of a Worker, whose `fetch` reaches no private network. */
export const egressByFetch: Egress = ({ url, method, headers, body, signal }) => {
  const init = { method, headers, body: withKnownLength(body, headers), signal };
  return fetch(url, { ...init, redirect: "manual", cache: "no-store", encodeResponseBody: "manual" } as RequestInit);
};

/** A global of Workers. */
declare const FixedLengthStream: new (length: number) => TransformStream<Uint8Array, Uint8Array>;

/** A Worker ignores Content-Length, and sends any other kind of stream in chunks, which some services refuse. */
function withKnownLength(body: Outbound["body"], headers: Headers): Outbound["body"] {
  const length = headers.get("Content-Length");
  if (length === null || !(body instanceof ReadableStream)) return body;
  return body.pipeThrough(new FixedLengthStream(Number(length)));
}

/** A name that is reserved for local use, or that has no dot. */
const LOCAL_NAME = /(^|\.)(localhost|local|internal|home\.arpa)\.?$|^[^.:]+\.?$/;

function looksPrivate({ hostname }: URL): boolean {
  const address = hostname.replace(/^\[|]$/g, "");
  return parseAddress(address) === undefined ? LOCAL_NAME.test(hostname) : !isPublicAddress(address);
}

/** What is wrong with calling this URL, as far as can be told without resolving it. */
function egressProblem({ allowPrivate }: VaultConfig, url: URL): string | undefined {
  if (url.username || url.password) return "must hold no user name or password";
  if (!looksPrivate(url)) return url.protocol === "https:" ? undefined : "must use https";
  if (!allowPrivate) {
    return "must be a public address, over https. A self-hosted vault may allow others with COVAULT_ALLOW_PRIVATE=1";
  }
  return /^https?:$/.test(url.protocol) ? undefined : "must use https or http";
}

/** Checks a URL that is about to be stored. `where` names it in the error. */
export function requireEgress(config: VaultConfig, text: string, where: string): void {
  const problem = URL.canParse(text) ? egressProblem(config, new URL(text)) : "must be a URL";
  if (problem) throw new VaultError("bad_request", `${where}: ${problem}.`, { reason: "egress" });
}

/** Sends a request to the outside. The rule is applied again at each call, since settings and DNS both change. */
export async function callOut(
  vault: { config: VaultConfig; egress: Egress },
  outbound: Omit<Outbound, "mayDial">,
): Promise<Response> {
  const problem = egressProblem(vault.config, outbound.url);
  if (problem) throw new VaultError("forbidden", `The upstream's URL ${problem}.`, { reason: "egress" });
  const secure = outbound.url.protocol === "https:";
  const mayDial = (address: string): boolean => (isPublicAddress(address) ? secure : vault.config.allowPrivate);
  try {
    return await vault.egress({ ...outbound, mayDial });
  } catch (error) {
    if (error instanceof VaultError) throw error;
    throw new VaultError("upstream_error", `${outbound.url.origin} could not be reached, or did not answer in time.`, {
      reason: "unreachable",
    });
  }
}

const SMALL_CALL_TIMEOUT_MS = 10_000;
const SMALL_ANSWER_BYTES = 256 * 1024;

/** Makes a call of the vault's own, whose answer is a short text. It follows no redirect. */
export async function callForText(
  vault: { config: VaultConfig; egress: Egress },
  {
    url,
    method = "GET",
    headers,
    body = null,
  }: { url: URL; method?: string; headers?: HeadersInit; body?: string | null },
): Promise<{ status: number; text: string }> {
  const allHeaders = new Headers(headers);
  allHeaders.set("Accept-Encoding", "identity");
  allHeaders.set("User-Agent", "covault");
  const signal = AbortSignal.timeout(SMALL_CALL_TIMEOUT_MS);
  const response = await callOut(vault, { url, method, headers: allHeaders, body, signal });

  const unusable = (problem: string): VaultError =>
    new VaultError("upstream_error", `The answer of ${url.origin} ${problem}.`, { reason: "unreachable" });
  const reader = response.body?.getReader();
  const chunks: Uint8Array[] = [];
  let size = 0;
  while (reader) {
    const { done, value } = await reader.read().catch(() => Promise.reject(unusable("was cut short")));
    if (done) break;
    size += value.length;
    if (size > SMALL_ANSWER_BYTES) {
      await reader.cancel();
      throw unusable("is too large");
    }
    chunks.push(value);
  }
  return { status: response.status, text: new TextDecoder().decode(concatBytes(chunks)) };
}
