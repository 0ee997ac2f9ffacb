// How names are compared. The vault's blind indexes are made from these forms, so they must not change.

/** Going through upper case makes "ß" equal to "ss". The two Greek sigmas are made equal too. */
export function foldCase(text: string): string {
  return text.toLowerCase().toUpperCase().toLowerCase().replaceAll("ς", "σ");
}

/** Two names are the same if this is. */
export function comparableName(name: string): string {
  return foldCase(name).normalize("NFC");
}
