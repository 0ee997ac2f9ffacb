export type Bytes = Uint8Array<ArrayBuffer>;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true });
const lenientDecoder = new TextDecoder();

export function toUtf8(text: string): Bytes {
  return encoder.encode(text);
}

/** Throws on malformed UTF-8. */
export function fromUtf8(bytes: Uint8Array | ArrayBuffer): string {
  return decoder.decode(bytes);
}

/** For bytes that need not be text, or may be cut anywhere. A byte that is not UTF-8 becomes U+FFFD. */
export function fromAnyBytes(bytes: Uint8Array): string {
  return lenientDecoder.decode(bytes);
}

export function concatBytes(parts: readonly Uint8Array[]): Bytes {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

export function toHex(bytes: Uint8Array): string {
  let hex = "";
  for (const byte of bytes) hex += byte.toString(16).padStart(2, "0");
  return hex;
}

/** A function takes only so many arguments. */
const CHARS_PER_CALL = 8192;

/** Workers and newer browsers have these built in, and they leave no garbage. */
const native = Uint8Array as { fromBase64?(text: string, options: { alphabet: string }): Bytes };
type Encodable = Uint8Array & { toBase64?(options: { alphabet: string; omitPadding: boolean }): string };

export function toBase64(bytes: Uint8Array): string {
  let binary = "";
  for (let start = 0; start < bytes.length; start += CHARS_PER_CALL) {
    binary += Reflect.apply(String.fromCharCode, null, bytes.subarray(start, start + CHARS_PER_CALL));
  }
  return btoa(binary);
}

export function toBase64Url(bytes: Encodable): string {
  if (bytes.toBase64) return bytes.toBase64({ alphabet: "base64url", omitPadding: true });
  return toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/** Reads base64 or base64url, padded or not. Throws on anything else. */
export function fromBase64(text: string): Bytes {
  if (native.fromBase64 && !/[+/]/.test(text)) return native.fromBase64(text, { alphabet: "base64url" });
  const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

export function randomBytes(length: number): Bytes {
  return crypto.getRandomValues(new Uint8Array(length));
}

export async function sha256(data: string | Bytes): Promise<Bytes> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", typeof data === "string" ? toUtf8(data) : data));
}

export async function sha256Hex(data: string | Bytes): Promise<string> {
  return toHex(await sha256(data));
}
