// Works out which of an entry's current values an agent knows, from the summaries of its versions.
//
// Values are compared by their digests. So renaming a field is no rotation, and rolling back to a seen value undoes one.
//
// A hardware-only field needs more, because the vault has only its ciphertext. When a field becomes hardware-only, it is
// taken to hold the value that it had before, until it is changed again or an admin says that it is new.

import type { EntrySummary, FieldSummary } from "../entries/content.ts";

export interface ExposedField {
  name: string;
  /** Whether it only says which account this is, as a username does. */
  isLabel: boolean;
  /** Whether it is a hardware-only field that may hold a seen value, so that an admin's word would clear it. */
  isUnconfirmed: boolean;
}

export class KnownValues {
  /** The digest of each value that the agent saw. */
  readonly #seen = new Set<string>();
  /** Those among them that it saw in a field that is a label. */
  readonly #seenAsLabel = new Set<string>();
  /** For the digest of each ciphertext, the digests of the earlier values that it may hold. */
  readonly #mayHold = new Map<string, string[]>();
  /** The latest field of each name, even if it has since been removed. */
  readonly #lastByName = new Map<string, FieldSummary>();
  #previous: readonly FieldSummary[] = [];

  /** Call this for the versions in order. `seenFields` is what the table `exposures` has for this one, if anything. */
  addVersion(summary: EntrySummary, seenFields: string | null): void {
    if (seenFields !== null) this.addSeen(summary, seenFields);

    for (const field of summary.fields) {
      if (field.kind !== "l3") continue;
      if (field.rotated) this.#mayHold.set(field.digest, []);
      if (this.#mayHold.has(field.digest)) continue;
      const sources = this.#sourcesOf(field, summary);
      const digests = sources.flatMap(({ digest }) => [digest, ...(this.#mayHold.get(digest) ?? [])]);
      this.#mayHold.set(field.digest, [...new Set(digests)]);
    }
    for (const field of summary.fields) this.#lastByName.set(field.name, field);
    this.#previous = summary.fields;
  }

  addSeen({ fields, changed }: EntrySummary, seenFields: string): void {
    const members = new Set(seenFields.split(","));
    for (const [position, { name, kind, digest, label }] of fields.entries()) {
      const wasSeen =
        members.has("*") ||
        members.has(String(position)) ||
        (members.has("readable") && kind === "plain") ||
        (members.has("changed") && changed.includes(name));
      if (!wasSeen || digest === "") continue;
      this.#seen.add(digest);
      if (label) this.#seenAsLabel.add(digest);
    }
  }

  /** Returns the fields of the current version whose values the agent knows, or may know. */
  exposedIn({ fields }: EntrySummary): ExposedField[] {
    return fields.flatMap(({ name, digest, label }) => {
      const candidates = [digest, ...(this.#mayHold.get(digest) ?? [])];
      const known = candidates.filter((candidate) => this.#seen.has(candidate));
      if (known.length === 0) return [];
      // A password does not become a label by being moved to a field named "username".
      const isLabel = label === true && known.every((candidate) => this.#seenAsLabel.has(candidate));
      return [{ name, isLabel, isUnconfirmed: !this.#seen.has(digest) }];
    });
  }

  /** Returns the earlier fields whose value a new ciphertext may be. */
  #sourcesOf({ name }: FieldSummary, summary: EntrySummary): FieldSummary[] {
    const before = this.#previous.find((field) => field.name === name);
    // A new ciphertext in a field that was already hardware-only is a changed value.
    if (before) return before.kind === "l3" ? [] : [before];

    // A field with a new name may be one that this version removed, or one of that name that was removed earlier.
    const removed = this.#previous.filter((old) => !summary.fields.some((field) => field.name === old.name));
    const earlier = this.#lastByName.get(name);
    return earlier ? [earlier, ...removed] : removed;
  }
}
