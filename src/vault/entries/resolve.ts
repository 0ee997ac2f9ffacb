import { toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { parseReference, type Reference } from "../../protocol/references.ts";
import { type PageParams, selectNamedEntries } from "../../store/queries/entry-reads.ts";
import type { Gate } from "../access/gate.ts";
import { currentAuditTime, type PendingDisclosure, recordDisclosures } from "../audit/disclosures.ts";
import type { Page } from "../core/page.ts";
import { lockIfCanary, lockIfOutOfScopeCanary } from "./canary.ts";
import { TOTP_FIELD } from "./content.ts";
import { ambiguousName, type DecryptedEntry, disclosureOf, findEntries, noSuchEntry } from "./find.ts";
import { currentCode } from "./read.ts";
import { nameKey } from "./search-terms.ts";

interface Wanted extends Reference {
  text: string;
  /** The blind index of the entry's name, unless the reference gives an id. */
  key: string | undefined;
}

/** All or nothing: one reference that fails discloses no other. */
export async function resolveReferences(gate: Gate, refs: readonly string[]): Promise<Record<string, string>> {
  const wanted = await parseAll(gate, refs);
  const ids = JSON.stringify(wanted.flatMap(({ entry }) => (typeof entry === "number" ? entry : [])));
  const nameKeys = JSON.stringify(wanted.flatMap(({ key }) => key ?? []));
  const select = (params: PageParams) => selectNamedEntries({ ...params, ids, nameKeys });
  const auditTime = currentAuditTime(gate.vault);
  const request = { part: "content", select, auditTime, offset: 0, limit: LIMITS.resolveRefs } as const;

  const values = new Map<string, string>();
  const disclosures: PendingDisclosure[] = [];
  const matched = new Set<Wanted>();
  // A refusal waits for the last page, since an ambiguous name may be its real cause.
  let refusal: VaultError | undefined;
  let bytes = 0;
  let canary: DecryptedEntry<"content"> | undefined;

  // Large entries come a page at a time, and only the wanted values are kept from each.
  for (let after: number | undefined = 0; after !== undefined; ) {
    const { items, next }: Page<DecryptedEntry<"content">> = await findEntries(gate, { ...request, after });
    for (const entry of items) {
      if (entry.part.canary) canary ??= entry;
      const positions = { seen: [] as number[], used: [] as number[] };
      for (const one of wanted.filter(({ entry: id, key }) => id === entry.row.id || key === entry.row.name_key)) {
        if (matched.has(one)) throw about(one, ambiguousName());
        matched.add(one);
        const picked = pick(entry, one, auditTime.at);
        if (picked instanceof VaultError) {
          refusal ??= picked;
          continue;
        }
        bytes += toUtf8(picked.value).length;
        if (bytes > LIMITS.resolveBytes) throw tooMuch();
        values.set(one.text, picked.value);
        positions[picked.how].push(picked.position);
      }
      for (const how of ["seen", "used"] as const) {
        if (positions[how].length > 0) disclosures.push(disclosureOf(entry.row, "entry.resolve", how, positions[how]));
      }
    }
    after = next === undefined ? undefined : Number(next);
  }

  const caller = await gate.caller();
  if (canary) await lockIfCanary(gate.vault, caller, canary.row.id, canary.part);
  const unmatched = wanted.filter((one) => !matched.has(one));
  await lockIfOutOfScopeCanary(
    gate.vault,
    caller,
    unmatched.flatMap(({ entry }) => (typeof entry === "number" ? entry : [])),
  );
  const [missing] = unmatched;
  if (missing) throw about(missing, noSuchEntry(caller, missing.entry));
  if (refusal) throw refusal;
  await recordDisclosures(gate.vault, caller, auditTime, disclosures);
  return Object.fromEntries(wanted.map(({ text }) => [text, values.get(text) ?? ""]));
}

async function parseAll(gate: Gate, refs: readonly string[]): Promise<Wanted[]> {
  const wanted: Wanted[] = [];
  for (const text of new Set(refs)) {
    const reference = parseReference(text);
    // Named by position: text that is no reference may be a secret sent by mistake.
    if (!reference) {
      const message = `refs[${refs.indexOf(text)}]: must be cvt://ENTRY/FIELD, with "/" and "%" in a name percent-encoded.`;
      throw new VaultError("bad_request", message);
    }
    const key = typeof reference.entry === "string" ? await nameKey(gate.vault.keys, reference.entry) : undefined;
    wanted.push({ ...reference, text, key });
  }
  return wanted;
}

interface Picked {
  value: string;
  position: number;
  how: "seen" | "used";
}

function pick({ row, part }: DecryptedEntry<"content">, one: Wanted, now: number): Picked | VaultError {
  const position = part.fields.findIndex(({ name }) => name === one.field);
  const field = part.fields[position];
  if (!field) return about(one, new VaultError("not_found", "The entry has no such field."));
  if (field.kind === "plain") return { value: field.value, position, how: "seen" };
  if (field.name === TOTP_FIELD) return { value: currentCode(row.id, field.value, now).code, position, how: "used" };
  const [reason, message] =
    field.kind === "l3"
      ? ["hardware_only", "The field is L3: only the owner's browser can open it."]
      : ["use_only", "The field is use-only: no token can read it."];
  return about(one, new VaultError("forbidden", message, { reason, entryId: row.id }));
}

const MAX_QUOTED_CHARS = 500;

function about({ text }: Wanted, { code, message, details }: VaultError): VaultError {
  return new VaultError(code, `${text}: ${message}`.slice(0, MAX_QUOTED_CHARS), details);
}

function tooMuch(): VaultError {
  return new VaultError(
    "too_large",
    `refs: the values pass ${LIMITS.resolveBytes / 2 ** 20} MiB. Resolve fewer at a time.`,
  );
}
