// Keeps the agent's token from going upstream. Some clients repeat their key in the URL or the body, and the service
// would then hold a token for the vault. This guards against accidents: an agent that wants to can disguise its token.

import { type Bytes, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { Masker, Patterns } from "../../protocol/mask/masker.ts";
import { decodeFully } from "./target.ts";

/** A compressed body is searched up to this size, so that a small one cannot cost much time. */
const MAX_INFLATED_BYTES = 32 * 2 ** 20;

export class TokenGuard {
  /** The token without its prefix, which is the only part that an escape could change. */
  readonly #random: string;
  readonly #patterns: Patterns;
  readonly #stopped = new AbortController();
  /**
   * Aborts, with the refusal as its reason, when a streamed body fails. The call must be aborted with it: if a body merely
   * fails, a Worker ends the request in good order, and the service takes what it got for the whole.
   */
  readonly signal: AbortSignal = this.#stopped.signal;

  constructor(token: string) {
    this.#random = token.slice(token.lastIndexOf("_") + 1);
    this.#patterns = new Patterns([this.#random]);
  }

  isIn(text: string): boolean {
    return this.#isInBytes(toUtf8(decodeFully(text)));
  }

  checkUrl(pathAndQuery: string): void {
    if (this.isIn(pathAndQuery)) throw holdsToken("The URL");
  }

  checkHeaderName(name: string): void {
    if (name.includes(this.#random.toLowerCase())) throw holdsToken("A header's name");
  }

  async checkBody(body: Bytes, contentEncoding: string | null): Promise<void> {
    if (this.#isInBytes(body)) throw holdsToken("The body");
    const format = contentEncoding?.toLowerCase().replace(/^x-/, "");
    if (format !== "gzip" && format !== "deflate") return;

    const inflated = new Blob([body]).stream().pipeThrough(new DecompressionStream(format));
    const reader = inflated.getReader();
    const masker = new Masker(this.#patterns);
    let size = 0;
    while (size < MAX_INFLATED_BYTES) {
      // A body that does not inflate is for the service to refuse.
      const chunk = await reader.read().catch(() => undefined);
      if (!chunk?.value) break;
      masker.push(chunk.value);
      size += chunk.value.length;
    }
    await reader.cancel().catch(() => undefined);
    masker.end();
    if (masker.hasMasked) throw holdsToken("The body");
  }

  /** Passes a body on, and fails it before any byte of the token. */
  checkStream(body: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
    const reader = body.getReader();
    const masker = new Masker(this.#patterns);
    return new ReadableStream({
      pull: async (controller) => {
        let bytes: Uint8Array = new Uint8Array();
        let ended = false;
        // The masker holds back a chunk that may be the start of the token.
        while (bytes.length === 0 && !ended) {
          const { done, value } = await reader.read().catch(() => this.#stop(endedEarly()));
          ended = done;
          bytes = done ? masker.end() : masker.push(value);
        }
        if (masker.hasMasked) {
          reader.releaseLock();
          this.#stop(holdsToken("The body"));
        }
        if (bytes.length > 0) controller.enqueue(bytes);
        if (ended) controller.close();
      },
      cancel: (reason) => reader.cancel(reason),
    });
  }

  #stop(refusal: VaultError): never {
    this.#stopped.abort(refusal);
    throw refusal;
  }

  #isInBytes(bytes: Uint8Array): boolean {
    const masker = new Masker(this.#patterns);
    masker.push(bytes);
    masker.end();
    return masker.hasMasked;
  }
}

function endedEarly(): VaultError {
  return new VaultError("bad_request", "The body ended early. Send the request again.");
}

function holdsToken(part: string): VaultError {
  const message = `${part} holds your token, which must not go upstream. Send it only in a header.`;
  return new VaultError("bad_request", message, { reason: "token_in_request" });
}
