// Reads a body as JSON, if there is only one way to read it and that is quick.

/** Parsing costs by the token and not by the byte, so a body with more of them is not read. */
const MAX_TOKENS = 200_000;
/** A string or a mark. A string need not end, or the search would start again at each quote inside it. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|[{}[:,]/g;

export type JsonObject = Record<string, unknown>;

/** Returns an object or a list of them, with at most `maxKeys` outermost keys in all. Returns undefined for anything else. */
export function readJson(text: string, maxKeys: number): JsonObject | JsonObject[] | undefined {
  const keyCount = outermostKeyCount(text);
  if (keyCount === undefined || keyCount > maxKeys) return undefined;
  try {
    const json = JSON.parse(text);
    const items: unknown[] = [json].flat();
    if (!items.every(isObject)) return undefined;
    // Of two keys with one name, some servers take the first and others the last.
    return items.flatMap(Object.keys).length === keyCount ? json : undefined;
  } catch {
    return undefined;
  }
}

function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** It counts a repeated key twice. Returns undefined if the text has too many tokens. */
function outermostKeyCount(json: string): number | undefined {
  let tokens = 0;
  let depth = 0;
  let count = 0;
  for (const [token] of json.matchAll(TOKEN)) {
    if (++tokens > MAX_TOKENS) return undefined;
    if (token === "{") depth++;
    if (token === "}") depth--;
    if (token === ":" && depth === 1) count++;
  }
  return count;
}
