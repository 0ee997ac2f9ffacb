// Inside the vault, a decrypted value is a `Secret` and not a string. A handler can pass one around, but cannot put it in
// an answer: it is the wrong type, and turning it into JSON or text throws.
//
// The way to get the string for a caller is disclosures.ts, which applies the caller's guards and writes the record first.
// A few other files use `Secret.plaintextOf` to store, index or check a value. test/unit/layers.test.ts lists them.

import { toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";

export class Secret {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  static plaintextOf(secret: Secret): string {
    return secret.#text;
  }

  get byteLength(): number {
    return toUtf8(this.#text).length;
  }

  equals(other: Secret): boolean {
    return this.#text === other.#text;
  }

  toJSON(): never {
    throw undisclosed();
  }

  toString(): never {
    throw undisclosed();
  }
}

export function undisclosed(): VaultError {
  return new VaultError("internal_error", "A value was about to leave the vault without a record, so it was withheld.");
}
