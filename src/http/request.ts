import { type Bytes, concatBytes } from "../protocol/bytes.ts";
import { VaultError } from "../protocol/errors.ts";

/** Returns undefined if there is no Authorization header, and an empty token if it is not of the Bearer kind. */
export function bearerToken(request: Request): string | undefined {
  const header = request.headers.get("Authorization");
  if (header === null) return undefined;
  return /^Bearer +(\S+)$/i.exec(header)?.[1] ?? "";
}

/** Reads a body, and stops at the limit, whatever Content-Length claims. */
export async function readBody(request: Request, maxBytes: number): Promise<Bytes> {
  const tooLarge = (): VaultError =>
    new VaultError("too_large", `The body is over this route's limit of ${maxBytes / 2 ** 20} MiB.`);
  if (Number(request.headers.get("Content-Length")) > maxBytes) throw tooLarge();
  const reader = request.body?.getReader();
  const parts: Uint8Array[] = [];
  let size = 0;
  while (reader) {
    const { done, value } = await reader.read().catch(() => {
      throw new VaultError("bad_request", "The body ended early. Send the request again.");
    });
    if (done) break;
    size += value.length;
    if (size > maxBytes) {
      reader.releaseLock();
      throw tooLarge();
    }
    parts.push(value);
  }
  return concatBytes(parts);
}

/** A parameter that is given twice has no one meaning, so it is refused. */
export function queryOf(url: URL): Record<string, string> {
  const seen = new Set<string>();
  for (const name of url.searchParams.keys()) {
    if (seen.has(name)) throw new VaultError("bad_request", `${name.slice(0, 100)}: is given twice in the query.`);
    seen.add(name);
  }
  return Object.fromEntries(url.searchParams);
}
