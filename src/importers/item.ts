// What an import produces, and `Item`, which builds one entry. The reader of each format adds whatever it finds, and
// `Item` names the fields, chooses their kinds and keeps within the vault's limits.
import { toUtf8 } from "../protocol/bytes.ts";
import { LIMITS } from "../protocol/limits.ts";
import { parseTotpSeed, UnreadableSeed } from "../protocol/totp.ts";
import type { Broker, FieldKind } from "../protocol/wire/entries.ts";
import { textOf } from "./json.ts";
import { doubtAbout } from "./placeholders.ts";
import { holdsSeed, isForOwnerOnly, isSeed } from "./sensitive.ts";
import type { MappedColumn } from "./table/mapping.ts";
import { expansionBudget, requireEntryCount, type Spend } from "./text.ts";

export interface ImportedField {
  name: string;
  /** A hardware-only (`l3`) value is still plain text here. The console encrypts it; the CLI makes it use-only. */
  kind: FieldKind;
  value: string;
}

/** A scope, with the name that its agent or group had at the time of the export. */
export type ExportedScope = [scope: string, name: string];

export interface ImportedEntry {
  name: string;
  fields: ImportedField[];
  broker?: Broker;
  canary?: boolean;
  /** Only Covault's own export has these. */
  scopes?: ExportedScope[];
  /** The row of a table that it came from, as in "Row 3". That stays the same however the columns are mapped. */
  place?: string;
}

export interface Parsed {
  format: string;
  entries: ImportedEntry[];
  /** They name entries and fields, and quote no value. */
  warnings: string[];
  /** The parts of the file that were passed over by choice or by rule, and so got no warning, as in "column 3". */
  leftOut?: string[];
  /** Only a table has these: which column became which field. */
  columns?: MappedColumn[];
  /** Every client that a table's client column names, also when only one client's rows were taken. */
  clients?: string[];
}

/** Where an entry stands in its file. `index` is its position among the file's entries. */
export function placeInFile({ place }: ImportedEntry, index: number): string {
  return place ?? `Item ${index + 1}`;
}

/** Room for what encryption adds to a hardware-only value. */
const L3_OVERHEAD_BYTES = 64;
/** Room for the number that a repeated field name gets, as in `url 2`. */
const FIELD_SUFFIX_ROOM = 8;
/** The same for an entry that is continued, as in `Server (2)`. */
const ENTRY_SUFFIX_ROOM = 10;

/** All the items of one file share a budget. */
const BUDGETS = new WeakMap<Parsed, Spend>();

/** Builds one entry in `parsed`. If its fields outgrow an entry, they go on in further ones. */
export class Item {
  readonly #parsed: Parsed;
  readonly #name: string;
  readonly #spend: Spend;
  /** The entry that is being filled, and how many bytes it holds. */
  #entry: ImportedEntry;
  #bytes = 0;
  #entryCount = 1;

  /** Without a title, it is named after its URL's host, or after `fallback`. */
  constructor(parsed: Parsed, title: unknown, url: unknown = "", fallback: unknown = "") {
    const fullName = textOf(title).trim() || hostOf(textOf(url).trim()) || textOf(fallback).trim() || "Untitled";
    this.#parsed = parsed;
    this.#spend = BUDGETS.get(parsed) ?? expansionBudget();
    BUDGETS.set(parsed, this.#spend);
    this.#name = fitName(fullName, LIMITS.entryNameChars);
    this.#entry = { name: this.#name, fields: [] };
    parsed.entries.push(this.#entry);
    requireEntryCount(parsed.entries.length);
    if (this.#name !== fullName) this.add("full name", fullName);
  }

  warn(what: string): void {
    this.#parsed.warnings.push(`${this.#name}: ${what}`);
  }

  /**
   * Adds a field of the given kind, or of a stricter one if its name or value looks sensitive. An empty value adds
   * nothing, nor does one that the entry already has under this name.
   */
  add(label: unknown, given: unknown, kind: FieldKind = "plain"): void {
    const { name, value } = this.#admit(label, given);
    const isRepeat = this.#entry.fields.some((field) => field.name === name && field.value === value);
    if (value === "" || isRepeat) return;

    const naming = { name, title: this.#name };
    if (isSeed(naming, value)) {
      this.addSeed(value);
    } else if (isForOwnerOnly(naming, value)) {
      this.#put({ name, value, kind: "l3" });
    } else if (kind === "plain" && holdsSeed(naming, value)) {
      this.warn(`the field "${name}" seems to hold a one-time password's seed, so it is use-only.`);
      this.#put({ name, value, kind: "use_only" });
    } else {
      this.#put({ name, value, kind });
    }
  }

  /** Adds a field that a program must be able to read, as from a key file, however sensitive it looks. */
  addReadable(label: unknown, given: unknown): void {
    const { name, value } = this.#admit(label, given);
    this.#put({ name: readableFieldName(name), value, kind: "plain" });
  }

  /** Adds the seed of a one-time password. One that makes no codes is kept all the same, with a warning. */
  addSeed(given: unknown): void {
    const value = textOf(given).trim();
    if (value === "") return;
    try {
      parseTotpSeed(value);
    } catch (error) {
      if (!(error instanceof UnreadableSeed)) throw error;
      this.warn(`no codes can be made from its one-time password (${error.message}). It is kept as a use-only field.`);
      this.#put({ name: "otp seed", value, kind: "use_only" });
      return;
    }
    if (this.#entry.fields.some(({ name }) => name === "totp")) {
      this.warn("has a second one-time password, kept as a use-only field.");
    }
    this.#put({ name: "totp", value, kind: "use_only" });
  }

  /** Counts a field towards the file's expanded size, before any work is done on it. */
  #admit(label: unknown, given: unknown): { name: string; value: string } {
    const fullName = textOf(label);
    const value = textOf(given);
    this.#spend(fullName.length + value.length);
    return { name: fitFieldName(fullName), value };
  }

  #put(field: ImportedField): void {
    const doubt = doubtAbout(field.value);
    if (doubt) this.warn(`the field "${field.name}" ${doubt}`);

    const valueBytes = storedBytes(field);
    if (valueBytes > LIMITS.valueBytes) {
      this.warn(`the field "${field.name}" is over ${LIMITS.valueBytes / 1024} KiB, and was left out.`);
      return;
    }

    const bytes = valueBytes + toUtf8(field.name).length + FIELD_SUFFIX_ROOM;
    const isFull = this.#entry.fields.length >= LIMITS.fieldsPerEntry || this.#bytes + bytes > LIMITS.entryBytes;
    if (isFull) this.#startNextEntry();

    this.#bytes += bytes;
    this.#entry.fields.push({ ...field, name: this.#unusedName(field.name) });
  }

  #startNextEntry(): void {
    this.#entryCount++;
    const name = `${fitName(this.#name, LIMITS.entryNameChars - ENTRY_SUFFIX_ROOM)} (${this.#entryCount})`;
    this.#entry = { name, fields: [] };
    this.#bytes = 0;
    this.#parsed.entries.push(this.#entry);
    this.warn(`is too large for one entry, and goes on in "${name}".`);
  }

  /** A name that is taken gets a number, as in `url 2`. The vault refuses `__proto__`, so that counts as taken. */
  #unusedName(wanted: string): string {
    const taken = new Set(["__proto__", ...this.#entry.fields.map(({ name }) => name)]);
    let name = wanted;
    for (let n = 2; taken.has(name); n++) name = `${wanted} ${n}`;
    return name;
  }
}

/** `address` is a URL, or a host name alone. */
export function hostOf(address: string): string | undefined {
  if (URL.canParse(address)) return new URL(address).host;
  return /^[^:/?#]+$/.test(address) ? address : undefined;
}

/** The vault treats these two field names specially, so a readable field cannot take them. */
export function readableFieldName(name: string): string {
  return name === "totp" || name === "__proto__" ? `${name} variable` : name;
}

function fitFieldName(label: string): string {
  return fitName(label, LIMITS.fieldNameChars - FIELD_SUFFIX_ROOM) || "field";
}

/** Trims a name, cuts it to length, and replaces half of a surrogate pair, which UTF-8 cannot hold. */
function fitName(text: string, maxChars: number): string {
  // A character takes at most two units, so a very long text need not be gone through.
  const start = text.trim().slice(0, 2 * maxChars);
  const wellFormed = start.replace(/\p{Surrogate}/gu, "\ufffd");
  return [...wellFormed].slice(0, maxChars).join("");
}

/** A hardware-only value is stored as JSON, encrypted, in base64, and must still fit. */
function storedBytes({ kind, value }: ImportedField): number {
  if (kind !== "l3") return toUtf8(value).length;
  const jsonBytes = toUtf8(JSON.stringify(value)).length;
  return Math.ceil((jsonBytes * 4) / 3) + L3_OVERHEAD_BYTES;
}
