// An entry on its way in. Each format adds what it finds; the vault's limits and the naming rules are applied here once.
import { toUtf8 } from "../protocol/bytes.ts";
import { LIMITS } from "../protocol/limits.ts";
import { parseTotpSeed, UnreadableSeed } from "../protocol/totp.ts";
import type { Broker, FieldKind } from "../protocol/wire/entries.ts";

export interface ImportedField {
  name: string;
  /** `l3` is still plain text here. The console encrypts it; the CLI makes it use-only. */
  kind: FieldKind;
  value: string;
}

export interface ImportedEntry {
  name: string;
  fields: ImportedField[];
  broker?: Broker;
  canary?: boolean;
  /** From Covault's own export: each scope with the name that it had. */
  scopes?: [scope: string, name: string][];
}

export interface Parsed {
  format: string;
  entries: ImportedEntry[];
  /** They name entries and fields, and quote no value. */
  warnings: string[];
}

const SENSITIVE_NAME =
  /^(cvv|cvc|ccnum|ssn|iban|(credit ?)?card ?(number|no)|security code|social security.*|(passport|licen[cs]e|identity|account) ?number|private ?key|(recovery|seed) ?phrase|mnemonic)$/i;
const PRIVATE_KEY = /-----BEGIN [A-Z ]*PRIVATE KEY|PuTTY-User-Key-File|AGE-SECRET-KEY-1/;
const OTP_URI = /^\s*(otpauth(-migration)?|steam):\/\//i;

/** L3 is JSON, then base64, and must still fit. */
function storedBytes({ kind, value }: ImportedField): number {
  return kind === "l3" ? Math.ceil((toUtf8(JSON.stringify(value)).length * 4) / 3) + 64 : toUtf8(value).length;
}

function isCardNumber(value: string): boolean {
  const digits = value.replace(/[ -]/g, "");
  const luhn = (sum: number, digit: string, i: number): number =>
    sum + Number(i % 2 === 0 ? digit : "0246813579"[Number(digit)]);
  return /^[2-6]\d{14,15}$/.test(digits) && [...digits].reverse().reduce(luhn, 0) % 10 === 0;
}

function fitName(text: string, maxChars: number): string {
  return [...text.trim().replace(/\p{Surrogate}/gu, "\ufffd")].slice(0, maxChars).join("");
}

export class Item {
  readonly #parsed: Parsed;
  readonly #name: string;
  #entry: ImportedEntry;
  #bytes = 0;
  #parts = 1;

  /** Without a title, it is named after its URL's host, or after `fallback`. */
  constructor(parsed: Parsed, title: unknown, url: unknown = "", fallback: unknown = "") {
    const address = textOf(url).trim();
    const host = URL.canParse(address) ? new URL(address).host : /^[^:/?#]+$/.exec(address)?.[0];
    const full = textOf(title).trim() || host || textOf(fallback).trim() || "Untitled";
    this.#parsed = parsed;
    this.#name = fitName(full, LIMITS.entryNameChars);
    this.#entry = { name: this.#name, fields: [] };
    parsed.entries.push(this.#entry);
    if (this.#name !== full) this.add("full name", full);
  }

  warn(what: string): void {
    this.#parsed.warnings.push(`${this.#name}: ${what}`);
  }

  /** An empty value adds nothing, nor does one that the entry already has under this name. */
  add(label: unknown, given: unknown, kind: FieldKind = "plain"): void {
    const [name, value] = [fitName(textOf(label), LIMITS.fieldNameChars - 8) || "field", textOf(given)];
    if (value === "" || this.#entry.fields.some((field) => field.name === name && field.value === value)) return;
    const isLogin = name === "username" || name === "password";
    if (/^totp$/i.test(name) || (OTP_URI.test(value) && !value.trim().includes("\n"))) this.addSeed(value);
    else if (
      SENSITIVE_NAME.test(name.replace(/[_-]/g, " ")) ||
      PRIVATE_KEY.test(value) ||
      (!isLogin && isCardNumber(value))
    ) {
      this.#put({ name, value, kind: "l3" });
    } else if (kind === "plain" && /otpauth:\/\//i.test(value)) {
      this.warn(`the field "${name}" holds a one-time password's seed, so it is use-only.`);
      this.#put({ name, value, kind: "use_only" });
    } else this.#put({ name, value, kind });
  }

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
    if (this.#entry.fields.some(({ name }) => name === "totp"))
      this.warn("has a second one-time password, kept as a use-only field.");
    this.#put({ name: "totp", value, kind: "use_only" });
  }

  #put(field: ImportedField): void {
    const bytes = storedBytes(field);
    if (bytes > LIMITS.valueBytes) {
      this.warn(`the field "${field.name}" is over ${LIMITS.valueBytes / 1024} KiB, and was left out.`);
      return;
    }
    const size = bytes + toUtf8(field.name).length + 8;
    if (this.#entry.fields.length >= LIMITS.fieldsPerEntry || this.#bytes + size > LIMITS.entryBytes) {
      this.#entry = { name: `${fitName(this.#name, LIMITS.entryNameChars - 10)} (${++this.#parts})`, fields: [] };
      this.#bytes = 0;
      this.#parsed.entries.push(this.#entry);
      this.warn(`is too large for one entry, and goes on in "${this.#entry.name}".`);
    }
    const taken = new Set(["__proto__", ...this.#entry.fields.map(({ name }) => name)]);
    let { name } = field;
    for (let n = 2; taken.has(name); n++) name = `${field.name} ${n}`;
    this.#bytes += size;
    this.#entry.fields.push({ ...field, name });
  }
}

/** Whatever a JSON file has where text belongs. */
export function textOf(value: unknown): string {
  return value === null || value === undefined ? "" : typeof value === "object" ? JSON.stringify(value) : String(value);
}

export type Json = Record<string, unknown>;

export function objectOf(value: unknown): Json {
  return typeof value === "object" && value !== null ? (value as Json) : {};
}

export function listOf(value: unknown): Json[] {
  return Array.isArray(value) ? value.map(objectOf) : [];
}
