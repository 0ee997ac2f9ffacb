// Resolves `cvt://ENTRY/FIELD` references to values. It is all or nothing: if one reference fails, no other is disclosed.

import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { parseReference, type Reference } from "../../protocol/references.ts";
import { selectNamedEntries } from "../../store/queries/entry-reads.ts";
import type { Gate } from "../access/gate.ts";
import type { PendingDisclosure } from "../audit/disclosures.ts";
import { disclose } from "../audit/disclosures.ts";
import { Secret } from "../audit/secret.ts";
import type { AuditTime } from "../audit/time.ts";
import { currentAuditTime } from "../audit/time.ts";
import { lockIfCanary, lockIfOutOfScopeCanary } from "./canary.ts";
import { TOTP_FIELD } from "./content.ts";
import type { SelectPage } from "./find.ts";
import { ambiguousName, type DecryptedEntry, disclosureOf, findEntries, noSuchEntry } from "./find.ts";
import { currentCode } from "./read.ts";
import { nameKey } from "./search-terms.ts";

/** A reference that the caller asked for. */
interface Wanted extends Reference {
  text: string;
  /** The blind index of the entry's name, unless the reference gives an id. */
  nameKey: string | undefined;
}

/** The value that a reference stands for. */
interface Picked {
  entryId: number;
  /** For a one-time code, this is its seed. */
  value: Secret;
  /** Where the field is in the entry's list of fields. */
  position: number;
  how: "seen" | "used";
}

/** What has been gathered from the entries so far. */
interface Resolution {
  values: Map<string, Picked>;
  bytes: number;
  disclosures: PendingDisclosure[];
  matched: Set<Wanted>;
  /** The first field that was refused. It is thrown only at the end, since an ambiguous name may be its real cause. */
  refusal?: VaultError;
  canaryId?: number;
}

export async function resolveReferences(gate: Gate, refs: readonly string[]): Promise<Record<string, string>> {
  const { vault } = gate;
  const wanted = await parseReferences(gate, refs);
  const auditTime = currentAuditTime(vault);

  const resolution: Resolution = { values: new Map(), bytes: 0, disclosures: [], matched: new Set() };
  for await (const entry of wantedEntries(gate, wanted, auditTime)) {
    gatherValues(resolution, entry, wanted);
  }

  const caller = await gate.caller();
  if (resolution.canaryId !== undefined) await lockIfCanary(vault, caller, resolution.canaryId, { canary: true });
  const unmatched = wanted.filter((reference) => !resolution.matched.has(reference));
  await lockIfOutOfScopeCanary(
    vault,
    caller,
    unmatched.map(({ entry }) => entry),
  );

  const [missing] = unmatched;
  if (missing) throw errorAbout(missing, noSuchEntry(caller, missing.entry));
  if (resolution.refusal) throw resolution.refusal;

  const disclosed = await disclose({ vault, caller, auditTime }, resolution.disclosures);
  const values = wanted.map(({ text }) => {
    const { entryId, value, how } = resolution.values.get(text) as Picked;
    const plaintext = disclosed.text(value);
    return [text, how === "used" ? currentCode(entryId, plaintext, auditTime.at).code : plaintext];
  });
  return Object.fromEntries(values);
}

async function parseReferences(gate: Gate, refs: readonly string[]): Promise<Wanted[]> {
  const wanted: Wanted[] = [];
  for (const text of new Set(refs)) {
    const reference = parseReference(text);
    if (!reference) {
      // The error gives the position and not the text, which may be a secret that was sent by mistake.
      const message = `refs[${refs.indexOf(text)}]: must be cvt://ENTRY/FIELD, with "/" and "%" in a name percent-encoded.`;
      throw new VaultError("bad_request", message);
    }
    const key = typeof reference.entry === "string" ? await nameKey(gate.vault.keys, reference.entry) : undefined;
    wanted.push({ ...reference, text, nameKey: key });
  }
  return wanted;
}

function idsIn(references: readonly Wanted[]): number[] {
  return references.map(({ entry }) => entry).filter((entry) => typeof entry === "number");
}

/** Yields the entries that the references name. Large entries take several pages, and only one page is held at a time. */
async function* wantedEntries(
  gate: Gate,
  wanted: readonly Wanted[],
  auditTime: AuditTime,
): AsyncGenerator<DecryptedEntry<"content">> {
  const ids = JSON.stringify(idsIn(wanted));
  const nameKeys = JSON.stringify(wanted.flatMap((reference) => reference.nameKey ?? []));
  const select: SelectPage = (params) => selectNamedEntries({ ...params, ids, nameKeys });
  const request = { kind: "content", select, auditTime, offset: 0, limit: LIMITS.resolveRefs } as const;

  let after = 0;
  while (true) {
    const { items, next } = await findEntries(gate, { ...request, after });
    yield* items;
    if (next === undefined) return;
    after = Number(next);
  }
}

/** Adds to the resolution each value that is wanted from this entry. */
function gatherValues(resolution: Resolution, entry: DecryptedEntry<"content">, wanted: readonly Wanted[]): void {
  const { row } = entry;
  if (entry.decrypted.canary) resolution.canaryId ??= row.id;

  const positions: Record<Picked["how"], number[]> = { seen: [], used: [] };
  for (const reference of wanted) {
    if (reference.entry !== row.id && reference.nameKey !== row.name_key) continue;
    if (resolution.matched.has(reference)) throw errorAbout(reference, ambiguousName());
    resolution.matched.add(reference);

    const picked = pickField(entry, reference.field);
    if (picked instanceof VaultError) {
      resolution.refusal ??= errorAbout(reference, picked);
      continue;
    }
    resolution.bytes += picked.value.byteLength;
    if (resolution.bytes > LIMITS.resolveBytes) throw tooLargeToResolve();
    resolution.values.set(reference.text, picked);
    positions[picked.how].push(picked.position);
  }

  // Only the wanted fields are held on to, so that a resolve across many large entries needs little memory.
  const isWanted = (position: number): boolean =>
    positions.seen.includes(position) || positions.used.includes(position);
  const fields = entry.decrypted.fields.map((field, i) => (isWanted(i) ? field : { ...field, value: new Secret("") }));
  const trimmed = { ...entry, decrypted: { ...entry.decrypted, fields } };
  for (const how of ["seen", "used"] as const) {
    if (positions[how].length === 0) continue;
    resolution.disclosures.push(disclosureOf(trimmed, "entry.resolve", how, positions[how]));
  }
}

function pickField({ row, decrypted }: DecryptedEntry<"content">, name: string): Picked | VaultError {
  const position = decrypted.fields.findIndex((field) => field.name === name);
  const field = decrypted.fields[position];
  if (!field) return new VaultError("not_found", "The entry has no such field.");
  const picked = { entryId: row.id, value: field.value, position };
  if (field.kind === "plain") return { ...picked, how: "seen" };
  if (name === TOTP_FIELD) return { ...picked, how: "used" };
  if (field.kind === "l3") {
    const message = "The field is hardware-only: only the owner's browser can decrypt it.";
    return new VaultError("forbidden", message, { reason: "hardware_only", entryId: row.id });
  }
  const message = "The field is use-only: the vault can use it for you, but a reference cannot read it.";
  return new VaultError("forbidden", message, { reason: "use_only", entryId: row.id });
}

const MAX_QUOTED_CHARS = 500;

/** Returns the same error, with its message starting with the reference that it concerns. */
function errorAbout({ text }: Wanted, { code, message, details }: VaultError): VaultError {
  return new VaultError(code, `${text}: ${message}`.slice(0, MAX_QUOTED_CHARS), details);
}

function tooLargeToResolve(): VaultError {
  const message = `refs: the values pass ${LIMITS.resolveBytes / 2 ** 20} MiB. Resolve fewer at a time.`;
  return new VaultError("too_large", message);
}
