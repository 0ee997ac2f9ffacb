// How the client talks to a vault. It imports only types from the wire schemas, so it carries no validator.
import { UPSTREAM_HEADER } from "../protocol/headers.ts";
import type { ErrorBody } from "../protocol/wire/common.ts";

/** The vault said no, or could not be asked. */
export class ApiError extends Error {
  /** 0 when no answer came. */
  readonly status: number;
  readonly code: ErrorBody["error"] | "unreachable" | "bad_reply";
  readonly reason: string | undefined;
  /** Where to raise a hosted vault's cap. */
  upgradeUrl?: string;

  constructor(status: number, code: ApiError["code"], message: string, reason?: string) {
    super(message);
    this.name = "ApiError";
    this.status = status;
    this.code = code;
    this.reason = reason;
  }
}

export function apiErrorOf(status: number, { error, message, reason, upgrade_url }: ErrorBody): ApiError {
  return Object.assign(new ApiError(status, error, message, reason), { upgradeUrl: upgrade_url });
}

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

/** A transport from anything that answers a `Request`. */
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
      // This also keeps both alive to the end. On Node, one that is collected never aborts (nodejs/undici#3644).
      throw request.signal.aborted && timeout.aborted ? timeout.reason : error;
    }
  };
}

export const fetchTransport: Transport = transportOver((request) => fetch(request));

export interface ConnectionOptions {
  url: string;
  token?: string;
  transport?: Transport;
  /** For each try. A brokered call waits on another service, so it has a limit of its own. */
  timeoutMs?: number;
  /** Further tries after a 429, a 5xx or no answer. Only requests that are safe to repeat get them. */
  retries?: number;
}

export interface ApiRequest {
  method: string;
  path: string;
  body?: string;
  headers?: Record<string, string>;
  repeatable?: boolean;
  timeoutMs?: number;
  /** Abandons the call, which then throws the signal's reason. */
  signal?: AbortSignal;
}

/** Longer than the vault waits for its database. */
const DEFAULT_TIMEOUT_MS = 15_000;
/** A timer that is set for longer fires at once. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
const DEFAULT_RETRIES = 3;
const FIRST_PAUSE_MS = 250;
/** A caller that is told to wait longer is better off with the error. */
const LONGEST_PAUSE_MS = 10_000;

/** The vault's origin. Plain HTTP would show the token to the network, so it is for loopback only. */
export function vaultOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/`) {
    throw new TypeError("The vault's URL must be an origin with no path, such as https://vault.example.com.");
  }
  if (url.protocol === "http:" && !/^((.+\.)?localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname)) {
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
    if (/[^!-~]/.test(options.token ?? "")) throw new TypeError("The token holds a character that no token has.");
    this.#options = options;
  }

  async send<Body>(call: ApiRequest): Promise<{ body: Body; next: string | undefined }> {
    const retries = (call.repeatable ?? call.method === "GET") ? (this.#options.retries ?? DEFAULT_RETRIES) : 0;
    for (let attempt = 0; ; attempt++) {
      const reply = await this.#exchange(call);
      const failed = reply instanceof ApiError;
      const askedMs = failed ? 0 : Number(reply.header("Retry-After")) * 1000 || 0;
      const mayPass = failed ? reply.reason !== "timeout" : reply.status === 429 || reply.status >= 500;
      if (!mayPass || attempt >= retries || askedMs > LONGEST_PAUSE_MS) {
        if (failed) throw reply;
        return { body: this.#read(reply), next: /<(\/[^>]*)>; *rel="next"/.exec(reply.header("Link") ?? "")?.[1] };
      }
      const pause = Math.max(askedMs, FIRST_PAUSE_MS * 2 ** attempt * (0.75 + Math.random() / 2));
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  }

  /** One try, for the broker: the upstream's answer is given as it is, and the vault's own refusal is thrown. */
  protected async relay(call: ApiRequest): Promise<Incoming> {
    const reply = await this.#exchange(call);
    if (reply instanceof ApiError) throw reply;
    if (!reply.header(UPSTREAM_HEADER)) this.#read(reply);
    return reply;
  }

  /** One page of any list. `next` is the path of the one after it. */
  async page<Item>(path: string): Promise<{ items: Item[]; next: string | undefined }> {
    const { body, next } = await this.send<Item[]>({ method: "GET", path });
    return { items: body, next };
  }

  async *pages<Item>(first: string): AsyncGenerator<Item[]> {
    for (let path: string | undefined = first; path !== undefined; ) {
      const page: { items: Item[]; next: string | undefined } = await this.page(path);
      yield page.items;
      path = page.next;
    }
  }

  async all<Item>(first: string): Promise<Item[]> {
    const all: Item[] = [];
    for await (const items of this.pages<Item>(first)) all.push(...items);
    return all;
  }

  async #exchange(call: ApiRequest): Promise<Incoming | ApiError> {
    const { method, path, body, headers: extra, timeoutMs: patience, signal } = call;
    const { token, transport = fetchTransport, timeoutMs: usual = DEFAULT_TIMEOUT_MS } = this.#options;
    const timeoutMs = Math.min(Math.ceil(patience ?? usual), LONGEST_TIMEOUT_MS);
    const headers = { ...extra };
    if (token) headers.Authorization = `Bearer ${token}`;
    if (body !== undefined && !Object.keys(headers).some((name) => /^content-type$/i.test(name)))
      headers["Content-Type"] = "application/json";
    try {
      signal?.throwIfAborted();
      return await transport({ method, url: this.origin + path, headers, body, timeoutMs, signal });
    } catch (error) {
      signal?.throwIfAborted();
      return noAnswer(this.origin, error, timeoutMs);
    }
  }

  #read<Body>({ status, body }: Incoming): Body {
    if (status === 204) return undefined as Body;
    // A browser reports a redirect that it did not follow as status 0.
    if (status === 0 || (status >= 300 && status < 400)) {
      throw new ApiError(status, "bad_reply", `${this.origin} answered with a redirect, which is never followed.`);
    }
    const parsed = parseObject(body);
    if (parsed && status < 300) return parsed as Body;
    const { error, message } = (parsed ?? {}) as Partial<ErrorBody>;
    if (typeof error === "string" && typeof message === "string") {
      throw apiErrorOf(status, parsed as ErrorBody);
    }
    throw new ApiError(status, "bad_reply", `${this.origin} answered ${status}, but not as a vault does.`);
  }
}

function noAnswer(origin: string, error: unknown, timeoutMs: number): ApiError {
  const { name, cause, code = cause?.code } = error as { name?: string; code?: unknown; cause?: { code?: unknown } };
  const timedOut = (time: string): ApiError =>
    new ApiError(0, "unreachable", `${origin} did not answer in ${time}.`, "timeout");
  if (name === "TimeoutError") return timedOut(timeoutMs === 1000 ? "1 second" : `${timeoutMs / 1000} seconds`);
  if (code === "UND_ERR_HEADERS_TIMEOUT" || code === "UND_ERR_BODY_TIMEOUT")
    return timedOut("the time that Node's fetch allows");
  return new ApiError(0, "unreachable", `Could not reach ${origin}${typeof code === "string" ? ` (${code})` : ""}.`);
}

function parseObject(text: string): object | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}
