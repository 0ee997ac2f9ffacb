// The vault's side of a scan for leaked values. src/protocol/scan.ts explains the steps.
//
// A match confirms a guess at a value, even a use-only one. So only long values take part, the guesses of each agent are
// limited, and a match is on record before it is reported.

import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { isPlainSetting } from "../../protocol/plain-settings.ts";
import { DIGEST_BYTES, digestInput, type Shape, shapeOf, soughtText } from "../../protocol/scan.ts";
import type { ScanDigests, ScanMatches, ScanShapes } from "../../protocol/wire/scan.ts";
import { selectEntries } from "../../store/queries/entry-reads.ts";
import type { Gate } from "../access/gate.ts";
import { type Leak, recordLeaks } from "../audit/disclosures.ts";
import { Secret } from "../audit/secret.ts";
import { scansOfAgent, spend } from "../audit/throttle.ts";
import { type Field, isLabel } from "./content.ts";
import { findEntries } from "./find.ts";

const DIGEST_HEX_CHARS = 2 * DIGEST_BYTES;

interface Sought extends Leak {
  entryName: string;
  field: string;
  text: string;
}

export async function scanShapes(gate: Gate): Promise<ScanShapes> {
  await charge(gate, 0);
  const shapes = new Map<string, Shape>();
  for await (const { text } of soughtValues(gate)) {
    const shape = shapeOf(text);
    shapes.set(shape.join(), shape);
  }
  // They are sorted, so that their order does not tell which entry each is from.
  const sorted = [...shapes].sort(([a], [b]) => (a < b ? -1 : 1));
  return { shapes: sorted.map(([, shape]) => shape) };
}

export async function scanMatches(gate: Gate, { digest_salt, digests }: ScanDigests): Promise<ScanMatches> {
  const given = new Set<string>();
  for (let at = 0; at < digests.length; at += DIGEST_HEX_CHARS) given.add(digests.slice(at, at + DIGEST_HEX_CHARS));
  await charge(gate, given.size);

  const found: (Omit<Sought, "text"> & { digest: string })[] = [];
  for await (const { text, ...value } of soughtValues(gate)) {
    const hash = await sha256Hex(digestInput(digest_salt, text));
    const digest = hash.slice(0, DIGEST_HEX_CHARS);
    if (given.has(digest)) found.push({ ...value, digest });
  }

  await recordLeaks({ vault: gate.vault, caller: await gate.caller() }, found);
  const matches = found.map(({ digest, entryId, entryName, field }) => ({
    digest,
    entry_id: entryId,
    entry_name: entryName,
    field,
  }));
  return { matches };
}

/** This comes before any comparison, so a refusal says nothing about the digests. */
async function charge(gate: Gate, digestCount: number): Promise<void> {
  const caller = await gate.caller();
  const retryAfter = await spend(gate.vault, scansOfAgent(caller.id), Math.max(digestCount, LIMITS.scanMinCharge));
  if (retryAfter === undefined) return;
  const message = `This agent has scanned as much as it may in an hour. Try again in ${Math.ceil(retryAfter / 60)} min.`;
  throw new VaultError("rate_limited", message, { reason: "scan_limit", retryAfter });
}

/** Yields the values to look for, from the entries that the caller reaches. Only one page is held at a time. */
async function* soughtValues(gate: Gate): AsyncGenerator<Sought> {
  const request = { kind: "content", select: selectEntries, offset: 0, limit: LIMITS.pageItems } as const;
  let after = 0;
  let entryCount = 0;
  while (true) {
    const { items, next } = await findEntries(gate, { ...request, after });
    for (const { row, decrypted } of items) {
      for (const [position, field] of decrypted.fields.entries()) {
        const text = soughtText(Secret.plaintextOf(field.value));
        if (!isSought(field, text)) continue;
        const place = { entryId: row.id, version: row.content_version, position };
        yield { ...place, entryName: decrypted.name, field: field.name, text };
      }
    }
    if (next === undefined) return;

    entryCount += items.length;
    if (entryCount >= LIMITS.scanEntries) {
      throw new VaultError("too_large", `A scan covers ${LIMITS.scanEntries} entries. Use a token that reaches fewer.`);
    }
    after = Number(next);
  }
}

/** A user name, an ordinary URL, a setting or a note in prose is no leak when it turns up in a file. */
function isSought({ name, kind }: Field, text: string): boolean {
  if (kind === "l3" || [...text].length < LIMITS.scanMinChars) return false;
  if (kind === "use_only") return true;
  const isProse = /^notes?( \d+)?$/.test(name) && /\s/.test(text);
  return !isProse && !isLabel({ name, kind }, text) && !isPlainSetting(name, text);
}
