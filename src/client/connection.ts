// How the client talks to a vault: timeouts, paging, and reading its answers. client.ts builds the API's methods on this.
// It imports only types from the wire schemas, so it carries no validator.

import { UPSTREAM_HEADER } from "../protocol/headers.ts";
import type { ErrorBody } from "../protocol/wire/common.ts";
import { ApiError, apiErrorOf } from "./errors.ts";
import { withOutcome, withRetries } from "./retry.ts";

export interface Outgoing {
  method: string;
  url: string;
  headers: Record<string, string>;
  body: string | undefined;
  timeoutMs: number;
  /** Abandons the request. */
  signal?: AbortSignal;
}

export interface Incoming {
  status: number;
  header(name: string): string | undefined;
  body: string;
}

/** Sends one request, and follows no redirect. */
export type Transport = (request: Outgoing) => Promise<Incoming>;

/** Makes a transport from anything that answers a `Request`, as `fetch` does. */
export function transportOver(answer: (request: Request) => Promise<Response>): Transport {
  return async ({ url, timeoutMs, signal: given, ...init }) => {
    const timeout = AbortSignal.timeout(timeoutMs);
    const signal = given ? AbortSignal.any([timeout, given]) : timeout;
    const request = new Request(url, { ...init, redirect: "manual", signal });
    try {
      const response = await answer(request);
      return {
        status: response.status,
        header: (name) => response.headers.get(name) ?? undefined,
        body: await response.text(),
      };
    } catch (error) {
      // Reading `request` and `timeout` here also keeps them from being garbage-collected during the call. On Node, one
      // that is collected never aborts (nodejs/undici#3644).
      const timedOut = request.signal.aborted && timeout.aborted;
      throw timedOut ? timeout.reason : error;
    }
  };
}

export const fetchTransport: Transport = transportOver((request) => fetch(request));

/** Stands for a token that must be fetched or renewed. It is called before each request. */
export type TokenSource = () => Promise<string>;

export async function currentToken<Fixed extends string | undefined>(
  token: Fixed | TokenSource,
): Promise<Fixed | string> {
  return typeof token === "function" ? token() : token;
}

export interface ConnectionOptions {
  url: string;
  token?: string | TokenSource;
  transport?: Transport;
  /** For each try. A brokered call waits on another service, so it has a limit of its own. */
  timeoutMs?: number;
  /** Further tries after a 429, a 5xx or no answer. Only requests that are safe to repeat get them. */
  retries?: number;
}

/** The path of a list. `item` is never set. It only carries the type of the items. */
export type ListPath<Item> = string & { item?: Item };

export interface ApiRequest {
  method: string;
  path: string;
  body?: string;
  headers?: Record<string, string>;
  /** Whether it is safe to send again. By default only a GET is. */
  repeatable?: boolean;
  timeoutMs?: number;
  /** Takes the place of the connection's own, for an answer that is too large to hold as text. */
  transport?: Transport;
  /** Abandons the call, which then throws the signal's reason. */
  signal?: AbortSignal;
}

/** Longer than the vault waits for its database. */
const DEFAULT_TIMEOUT_MS = 15_000;
/** A timer that is set for longer fires at once. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** `localhost` and its subdomains, 127.0.0.0/8 and ::1. */
export const LOOPBACK_HOST = /^((.+\.)?localhost|127(\.\d+){3}|\[::1\])$/;
/** The path in a header such as `Link: </api/entries?after=9>; rel="next"`. */
const NEXT_LINK = /<(\/[^>]*)>; *rel="next"/;
const NOT_VISIBLE_ASCII = /[^!-~]/;

/** Checks a vault's URL and returns its origin. Plain HTTP would show the token to the network, so it is for loopback. */
export function vaultOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isHttpOrigin = url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`;
  if (!isHttpOrigin) {
    throw new TypeError("The vault's URL must be an origin with no path, such as https://vault.example.com.");
  }
  if (url.protocol === "http:" && !LOOPBACK_HOST.test(url.hostname)) {
    throw new TypeError(`Plain HTTP is refused except to loopback. Use https://${url.host}.`);
  }
  return url.origin;
}

export class Connection {
  readonly origin: string;
  readonly #options: ConnectionOptions;

  constructor(options: ConnectionOptions) {
    this.origin = vaultOrigin(options.url);
    // An HTTP library would refuse such a header with an error that quotes it.
    if (typeof options.token === "string" && NOT_VISIBLE_ASCII.test(options.token)) {
      throw new TypeError("The token holds a character that no token has.");
    }
    this.#options = options;
  }

  /** Sends a request, with retries if it is safe to repeat. `next` is the path of the next page, if there is one. */
  async send<Body>(call: ApiRequest): Promise<{ body: Body; next: string | undefined }> {
    return this.#exchange(call, (reply) => ({
      body: this.#bodyOrThrow<Body>(reply),
      next: NEXT_LINK.exec(reply.header("Link") ?? "")?.[1],
    }));
  }

  /** Repeats a change until its outcome is known. `send` must make one try, and be safe to repeat. */
  protected change<Answer>(send: () => Promise<Answer>): Promise<Answer> {
    return withOutcome(send, this.#options.retries);
  }

  /** Makes one try, for the broker. The service's answer is returned as it is, and the vault's own refusal is thrown. */
  protected async relay(call: ApiRequest): Promise<Incoming> {
    const reply = await this.#tryOnce(call, await currentToken(this.#options.token));
    const isFromService = Boolean(reply.header(UPSTREAM_HEADER));
    if (!isFromService) this.#bodyOrThrow(reply);
    return reply;
  }

  /** Like `send`, for an answer that is not JSON. */
  protected text(call: ApiRequest): Promise<string> {
    return this.#exchange(call, (reply) => {
      if (reply.status !== 200) this.#bodyOrThrow(reply);
      return reply.body;
    });
  }

  /** Returns one page of any list. `next` is the path of the one after it. */
  async page<Item>(path: ListPath<Item>): Promise<{ items: Item[]; next: string | undefined }> {
    const { body, next } = await this.send<Item[]>({ method: "GET", path });
    return { items: body, next };
  }

  /** Yields each page of a list, from the one at `first` to the last. */
  async *pages<Item>(first: ListPath<Item>): AsyncGenerator<Item[]> {
    let page = await this.page<Item>(first);
    yield page.items;
    while (page.next !== undefined) {
      page = await this.page<Item>(page.next);
      yield page.items;
    }
  }

  /** Returns the items of every page. */
  async all<Item>(first: ListPath<Item>): Promise<Item[]> {
    const all: Item[] = [];
    for await (const items of this.pages<Item>(first)) all.push(...items);
    return all;
  }

  async #exchange<Answer>(call: ApiRequest, read: (reply: Incoming) => Answer): Promise<Answer> {
    const repeatable = call.repeatable ?? call.method === "GET";
    const token = await currentToken(this.#options.token);
    return withRetries(async () => read(await this.#tryOnce(call, token)), repeatable ? this.#options.retries : 0);
  }

  async #tryOnce(call: ApiRequest, token: string | undefined): Promise<Incoming> {
    const { method, path, body, signal } = call;
    const transport = call.transport ?? this.#options.transport ?? fetchTransport;
    const wantedMs = call.timeoutMs ?? this.#options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    const timeoutMs = Math.min(Math.ceil(wantedMs), LONGEST_TIMEOUT_MS);

    const headers = { ...call.headers };
    if (token) headers.Authorization = `Bearer ${token}`;
    const hasContentType = Object.keys(headers).some((name) => name.toLowerCase() === "content-type");
    if (body !== undefined && !hasContentType) headers["Content-Type"] = "application/json";

    try {
      signal?.throwIfAborted();
      return await transport({ method, url: this.origin + path, headers, body, timeoutMs, signal });
    } catch (error) {
      signal?.throwIfAborted();
      throw noAnswer(this.origin, error, timeoutMs);
    }
  }

  /** Returns the JSON of a successful answer, and throws an `ApiError` for any other. */
  #bodyOrThrow<Body>(reply: Incoming): Body {
    const { status, body } = reply;
    if (status === 204) return undefined as Body;
    // A browser reports a redirect that it did not follow as status 0.
    if (status === 0 || (status >= 300 && status < 400)) {
      throw new ApiError(status, "bad_reply", `${this.origin} answered with a redirect, which is never followed.`);
    }
    const parsed = parseObject(body);
    if (parsed && status < 300) return parsed as Body;

    const { error, message } = (parsed ?? {}) as Partial<ErrorBody>;
    const isVaultsOwn = typeof error === "string" && typeof message === "string";
    const refusal = isVaultsOwn
      ? apiErrorOf(status, parsed as ErrorBody)
      : new ApiError(status, "bad_reply", `${this.origin} answered ${status}, but not as a vault does.`);
    refusal.retryAfter = Number(reply.header("Retry-After")) || undefined;
    throw refusal;
  }
}

/** Only the code of a transport's error is passed on, because its message may quote the request. */
function noAnswer(origin: string, error: unknown, timeoutMs: number): ApiError {
  const { name, cause, code = cause?.code } = error as { name?: string; code?: unknown; cause?: { code?: unknown } };
  const timedOut = (time: string): ApiError =>
    new ApiError(0, "unreachable", `${origin} did not answer in ${time}.`, "timeout");

  if (name === "TimeoutError") return timedOut(timeoutMs === 1000 ? "1 second" : `${timeoutMs / 1000} seconds`);
  if (code === "UND_ERR_HEADERS_TIMEOUT" || code === "UND_ERR_BODY_TIMEOUT") {
    return timedOut("the time that Node's fetch allows");
  }
  const detail = typeof code === "string" ? ` (${code})` : "";
  return new ApiError(0, "unreachable", `Could not reach ${origin}${detail}.`);
}

export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "object" && value !== null ? (value as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}
