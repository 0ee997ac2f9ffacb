// An export's JSON may have any shape. These read a value as the type that belongs there, and never throw.

export type Json = Record<string, unknown>;

export function textOf(value: unknown): string {
  if (value === null || value === undefined) return "";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

export function objectOf(value: unknown): Json {
  return typeof value === "object" && value !== null ? (value as Json) : {};
}

export function listOf(value: unknown): Json[] {
  return Array.isArray(value) ? value.map(objectOf) : [];
}

export function isMap(node: unknown): node is Json {
  return typeof node === "object" && node !== null && !Array.isArray(node);
}
