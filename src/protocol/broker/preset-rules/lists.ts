// The presets' rules are long lists of names, which are easier to read as text than as arrays.

/** Splits a text at its white space. */
export function words(text: string): string[] {
  return text.trim().split(/\s+/);
}

/** `under("/v1", "files models")` gives `/v1/files` and `/v1/models`. */
export function under(prefix: string, names: string): string[] {
  return words(names).map((name) => `${prefix}/${name}`);
}
