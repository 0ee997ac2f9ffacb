import { createHash } from "node:crypto";

/** Repeatable randomness: the same seed gives the same cases. */
export function seeded(seed) {
  let draws = 0;
  const below = (limit) => createHash("sha256").update(`${seed}:${draws++}`).digest().readUInt32BE(0) % limit;
  const pick = (items) => items[below(items.length)];
  return {
    below,
    pick,
    subset: (items, oneIn = 3) => items.filter(() => below(oneIn) === 0),
    text: (alphabet, length) => Array.from({ length }, () => pick([...alphabet])).join(""),
  };
}
