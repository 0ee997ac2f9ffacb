// How names are compared. The vault's blind indexes are made from these forms, so they must not change.

/** Going through upper case makes "ß" equal to "ss". The two Greek sigmas are made equal too. */
export function foldCase(text: string): string {
  return text.toLowerCase().toUpperCase().toLowerCase().replaceAll("ς", "σ");
}

/** Two names are the same if this is. */
export function comparableName(name: string): string {
  return foldCase(name).normalize("NFC");
}

/** Returns the names, in their comparable form, that more than one of the entries has. */
export function sharedNames(entries: readonly { name: string }[]): Set<string> {
  const seen = new Set<string>();
  const shared = new Set<string>();
  for (const entry of entries) {
    const name = comparableName(entry.name);
    if (seen.has(name)) shared.add(name);
    seen.add(name);
  }
  return shared;
}
