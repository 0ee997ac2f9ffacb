import { randomBytes } from "../../src/protocol/bytes.ts";

/**
 * There are 64 characters in all, so a random byte picks one without bias. None looks like another, and none is
 * expanded by a shell.
 */
const CLASSES = ["abcdefghijkmnopqrstuvwxyz", "ABCDEFGHJKLMNPQRSTUVWXYZ", "23456789", "-_.+=@%"];
const LENGTH = 24;
const ALPHABET = CLASSES.join("");

/** Returns a random password with at least one character of each class, since many sites insist on that. */
export function newPassword(): string {
  let chars: string[];
  do {
    chars = Array.from(randomBytes(LENGTH), (byte) => ALPHABET.charAt(byte % ALPHABET.length));
  } while (!hasEveryClass(chars));
  return chars.join("");
}

function hasEveryClass(chars: string[]): boolean {
  return CLASSES.every((members) => chars.some((char) => members.includes(char)));
}
