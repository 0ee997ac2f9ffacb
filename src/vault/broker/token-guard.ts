// Keeps the agent's token from going upstream. Some clients repeat their key in the URL or the body, and the service
// would then hold a token for the vault. This guards against accidents: an agent that wants to can disguise its token.

import { decodeFully } from "../../protocol/broker/path-patterns.ts";
import { toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { Masker, Patterns } from "../../protocol/mask/masker.ts";
import type { StreamChecks } from "./request-body.ts";

export class TokenGuard {
  /** The token without its prefix, which is the only part that an escape could change. */
  readonly #random: string;
  readonly #patterns: Patterns;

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

  checkBody(body: Uint8Array): void {
    if (this.#isInBytes(body)) throw holdsToken("The body");
  }

  /** Returns a filter for a body that streams. It holds back what may be the start of the token, and throws at all of it. */
  streamFilter(): StreamChecks["filter"] {
    const masker = new Masker(this.#patterns);
    return (piece) => {
      const bytes = piece ? masker.push(piece) : masker.end();
      if (masker.hasMasked) throw holdsToken("The body");
      return bytes;
    };
  }

  #isInBytes(bytes: Uint8Array): boolean {
    const masker = new Masker(this.#patterns);
    masker.push(bytes);
    masker.end();
    return masker.hasMasked;
  }
}

function holdsToken(part: string): VaultError {
  const message = `${part} holds your token, which must not go upstream. Send it only in a header.`;
  return new VaultError("bad_request", message, { reason: "token_in_request" });
}
