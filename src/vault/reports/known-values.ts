// Works out which of an entry's current values an agent knows, from the summaries of its versions.
//
// Values are compared by their digests. So renaming a field is no rotation, and rolling back to a seen value undoes one.
//
// A hardware-only field needs more, because the vault has only its ciphertext. When a field becomes hardware-only, it is
// taken to hold the value that it had before, until it is changed again or an admin says that it is new. When a field stops
// being hardware-only, it is taken to hold the value of its ciphertext, until it is changed again.

import type { ExposedVersionRow } from "../../store/queries/exposures.ts";
import type { EntrySummary, FieldSummary } from "../entries/content.ts";

export interface ExposedField {
  name: string;
  /** Whether it only says which account this is, or where, as a username or a host does. */
  isLabel: boolean;
  /** Whether an admin has marked it as done since the agent last saw it. */
  isDone: boolean;
  /** Whether it is a hardware-only field that may hold a seen value, so that an admin's word would clear it. */
  isUnconfirmed: boolean;
}

/** Returns the fields with a value that a disclosure covered. `seenFields` is as the table `exposures` lists them. */
export function fieldsSeen({ fields, changed }: EntrySummary, seenFields: string): FieldSummary[] {
  const members = new Set(seenFields.split(","));
  return fields.filter(({ name, kind, digest }, position) => {
    const wasSeen =
      members.has("*") ||
      members.has(String(position)) ||
      (members.has("readable") && kind === "plain") ||
      (members.has("changed") && changed.includes(name));
    return wasSeen && digest !== "";
  });
}

export class KnownValues {
  /** The digest of each value that the agent saw, and when it last may have. */
  readonly #seen = new Map<string, number>();
  /** Those among them that it saw in a field that is a label. */
  readonly #seenAsLabel = new Set<string>();
  /** The digest of each value that an admin has marked as done, and the time up to which that covers a sight of it. */
  readonly #done = new Map<string, number>();
  /** The digest of each ciphertext so far. */
  readonly #ciphertexts = new Set<string>();
  /** Those among them that an admin has said are new. */
  readonly #confirmed = new Set<string>();
  /** For the digest of each value or ciphertext so far, the digests of the others that may stand for the same value. */
  readonly #mayHold = new Map<string, string[]>();
  /** The latest field of each name, even if it has since been removed. */
  readonly #lastByName = new Map<string, FieldSummary>();
  #previous: readonly FieldSummary[] = [];

  /** Call this for the versions in order. */
  addVersion(summary: EntrySummary, { fields, seen_at, done_until }: ExposedVersionRow): void {
    if (fields !== null) this.addSeen(summary, fields, seen_at ?? 0);
    if (done_until !== null) {
      for (const { digest } of summary.fields) this.#done.set(digest, done_until);
    }

    const names = new Set(summary.fields.map(({ name }) => name));
    const removed = this.#previous.filter(({ name }) => !names.has(name));
    for (const field of summary.fields) {
      // An admin's word covers only the values before it, so a rollback that brings the flag back clears nothing more.
      if (field.rotated && !this.#confirmed.has(field.digest)) {
        this.#confirmed.add(field.digest);
        this.#mayHold.set(field.digest, []);
      }
      if (field.kind === "l3") this.#ciphertexts.add(field.digest);
      if (!this.#mayHold.has(field.digest)) this.#addNewValue(field, this.#sourcesOf(field, removed));
    }
    for (const field of summary.fields) this.#lastByName.set(field.name, field);
    this.#previous = summary.fields;
  }

  /** Whether the agent wrote or revealed a hardware-only value, which a later version may hold in another kind of field. */
  get includesHardwareOnly(): boolean {
    return [...this.#ciphertexts].some((digest) => this.#seen.has(digest));
  }

  get isEmpty(): boolean {
    return this.#seen.size === 0;
  }

  get isOnlyLabels(): boolean {
    return this.#seen.size === this.#seenAsLabel.size;
  }

  addSeen(summary: EntrySummary, seenFields: string, at: number): void {
    for (const { digest, label } of fieldsSeen(summary, seenFields)) {
      this.#seen.set(digest, Math.max(at, this.#seen.get(digest) ?? 0));
      if (label) this.#seenAsLabel.add(digest);
    }
  }

  /** Returns the fields of the current version whose values the agent knows, or may know. */
  exposedIn({ fields }: EntrySummary): ExposedField[] {
    return fields.flatMap(({ name, kind, digest, label }) => {
      const known = this.#candidatesFor(digest).filter((candidate) => this.#seen.has(candidate));
      if (known.length === 0) return [];
      // A password does not become a label by being moved to a field named "username".
      const isLabel = label === true && known.every((candidate) => this.#seenAsLabel.has(candidate));
      const isUnconfirmed = kind === "l3" && !this.#seen.has(digest) && !this.#confirmed.has(digest);
      const doneUntil = this.#done.get(digest) ?? -Infinity;
      const isDone = known.every((candidate) => (this.#seen.get(candidate) ?? 0) <= doneUntil);
      return [{ name, isLabel, isDone, isUnconfirmed }];
    });
  }

  #candidatesFor(digest: string): string[] {
    return [digest, ...(this.#mayHold.get(digest) ?? [])];
  }

  #addNewValue(field: FieldSummary, sources: readonly FieldSummary[]): void {
    if (field.kind === "l3") {
      const digests = sources.flatMap(({ digest }) => this.#candidatesFor(digest));
      this.#mayHold.set(field.digest, [...new Set(digests)]);
      return;
    }

    // Digests show that this is none of the earlier values in the clear. So it can only have come from a ciphertext.
    const ciphertexts = sources
      .filter(({ kind }) => kind === "l3")
      .flatMap(({ digest }) => this.#candidatesFor(digest))
      .filter((digest) => this.#ciphertexts.has(digest));
    this.#mayHold.set(field.digest, field.digest === "" ? [] : [...new Set(ciphertexts)]);
    // A rollback may bring one of those back.
    for (const digest of new Set(ciphertexts)) this.#mayHold.get(digest)?.push(field.digest);
  }

  /** Returns the earlier fields from which a value that is new to the entry may have been moved. */
  #sourcesOf({ name, kind }: FieldSummary, removed: readonly FieldSummary[]): readonly FieldSummary[] {
    const earlier = this.#lastByName.get(name);
    // A new ciphertext in a field that was hardware-only just before is a changed value.
    const isChanged = kind === "l3" && earlier?.kind === "l3" && this.#previous.includes(earlier);
    return earlier && !isChanged ? [earlier, ...removed] : removed;
  }
}
