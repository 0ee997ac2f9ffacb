// A reference, `cvt://ENTRY/FIELD`, stands for a secret in an env file, a template or a conversation.

export const REFERENCE_SCHEME = "cvt://";
export const FILE_SCHEME = "cvt+file://";
export const BROKER_SCHEME = "cvt+broker://";

/** `{{ cvt://ENTRY/FIELD }}`. The groups are the reference, and the closing braces if they are there. */
export const PLACEHOLDER = /\{\{[ \t]*(cvt:\/\/[^\n{}]*)(\}\})?/g;

export interface Reference {
  /** An id, or a name. */
  entry: number | string;
  field: string;
}

/** Reads `cvt://ENTRY/FIELD`. Returns undefined for anything else. */
export function parseReference(text: string): Reference | undefined {
  if (!text.startsWith(REFERENCE_SCHEME)) return undefined;
  const [entry, field, ...rest] = text.slice(REFERENCE_SCHEME.length).split("/");
  if (!entry || !field || rest.length > 0) return undefined;
  try {
    return { entry: idOrName(decodeURIComponent(entry)), field: decodeURIComponent(field) };
  } catch {
    return undefined;
  }
}

/** All digits is an id. One too long to hold exactly becomes an id that no entry has. */
export function idOrName(text: string): number | string {
  return /^\d+$/.test(text) ? Math.min(Number(text), Number.MAX_SAFE_INTEGER) : text;
}

export function formatReference({ entry, field }: Reference): string {
  return `${REFERENCE_SCHEME}${encodePart(String(entry))}/${encodePart(field)}`;
}

/** By name, unless the name would be read as an id. */
export function referenceTo({ id, name }: { id: number; name: string }, field: string): string {
  return formatReference({ entry: typeof idOrName(name) === "string" ? name : id, field });
}

/** Also encodes the marks that `encodeURIComponent` leaves, so that a reference is one word in a shell. */
function encodePart(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}
