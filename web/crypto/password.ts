import { randomBytes } from "../../src/protocol/bytes.ts";

/** 64 characters in all, so a random byte picks one without bias. No look-alikes, and nothing that a shell expands. */
const CLASSES = ["abcdefghijkmnopqrstuvwxyz", "ABCDEFGHJKLMNPQRSTUVWXYZ", "23456789", "-_.+=@%"];
const LENGTH = 24;

/** Has one of each class, since many sites insist. */
export function newPassword(): string {
  const alphabet = CLASSES.join("");
  for (;;) {
    const chars = Array.from(randomBytes(LENGTH), (byte) => alphabet.charAt(byte % alphabet.length));
    if (CLASSES.every((members) => chars.some((char) => members.includes(char)))) return chars.join("");
  }
}
