import { HOTP, Secret } from "otpauth";

export interface TotpSeed {
  secret: Secret;
  algorithm: string;
  digits: number;
  period: number;
  steam: boolean;
}

export interface TotpCode {
  code: string;
  expires_in: number;
}

/** Says what is wrong with a seed and quotes none of it. */
export class UnreadableSeed extends Error {}

const DEFAULTS = { algorithm: "SHA1", digits: 6, period: 30, steam: false };
const ALGORITHMS = ["SHA1", "SHA224", "SHA256", "SHA384", "SHA512"];
/** Shorter text is a cut-off paste or an ordinary word. A URI leaves no such doubt, and needs only one byte. */
const MIN_SECRET_CHARS = { bare: 8, uri: 2 };
const MAX_PERIOD = 86_400;
const STEAM_ALPHABET = "23456789BCDFGHJKMNPQRTVWXY";
const STEAM_CODE_CHARS = 5;
/** Enough decimal digits to hold HOTP's whole 31-bit number. */
const UNTRUNCATED_DIGITS = 10;

/** Reads base32 as people paste it, an `otpauth://` URI, or `steam://`. */
export function parseTotpSeed(input: string): TotpSeed {
  const text = input.trim();
  if (/^otpauth:\/\//i.test(text)) return parseUri(text);
  if (/^steam:\/\//i.test(text))
    return { ...DEFAULTS, steam: true, secret: parseSecret(text.slice("steam://".length)) };
  return { ...DEFAULTS, secret: parseSecret(text) };
}

export function toBase32(bytes: Uint8Array): string {
  return new Secret({ buffer: bytes.slice().buffer }).base32;
}

export function totpCode(seed: TotpSeed, now: number): TotpCode {
  const digits = HOTP.generate({
    secret: seed.secret,
    algorithm: seed.algorithm,
    digits: seed.steam ? UNTRUNCATED_DIGITS : seed.digits,
    counter: Math.floor(now / seed.period),
  });
  return { code: seed.steam ? steamCode(Number(digits)) : digits, expires_in: seed.period - (now % seed.period) };
}

/** The label is skipped unread: real ones hold stray `%`, `#` and `?`, on which strict parsers give up. */
function parseUri(uri: string): TotpSeed {
  const type = /^otpauth:\/\/(\w*)/i.exec(uri)?.[1]?.toLowerCase();
  if (type === "hotp") throw new UnreadableSeed("counter-based (HOTP) codes are not supported");
  if (type !== "totp" && type !== "steam") throw new UnreadableSeed("the URI must start with otpauth://totp/");

  const parameter = (name: string): string | undefined => {
    const found = [...uri.matchAll(new RegExp(`[?&](?:amp;)?${name}=([^&#]*)`, "gi"))].map((match) => match[1]);
    if (new Set(found).size > 1) throw new UnreadableSeed(`the URI gives two values for ${name}`);
    return new URLSearchParams(`value=${found[0] ?? ""}`).get("value")?.trim() || undefined;
  };
  const wholeNumber = (name: "digits" | "period", min: number, max: number): number => {
    const text = parameter(name) ?? String(DEFAULTS[name]);
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new UnreadableSeed(`${name} must be a whole number from ${min} to ${max}`);
  };

  const algorithm = parameter("algorithm")?.toUpperCase().replace("-", "") ?? DEFAULTS.algorithm;
  if (!ALGORITHMS.includes(algorithm)) throw new UnreadableSeed(`algorithm must be one of ${ALGORITHMS.join(", ")}`);
  return {
    secret: parseSecret(parameter("secret") ?? "", MIN_SECRET_CHARS.uri),
    algorithm,
    digits: wholeNumber("digits", STEAM_CODE_CHARS, UNTRUNCATED_DIGITS),
    period: wholeNumber("period", 1, MAX_PERIOD),
    steam: type === "steam" || parameter("encoder")?.toLowerCase() === "steam",
  };
}

function parseSecret(text: string, minChars: number = MIN_SECRET_CHARS.bare): Secret {
  const base32 = /^([a-z2-7]*)=*$/i.exec(text.replace(/[\s-]/g, ""))?.[1];
  if (base32 === undefined) throw new UnreadableSeed("the secret must be base32: letters, and the digits 2 to 7");
  if (base32.length < minChars) throw new UnreadableSeed("the secret is missing or too short");
  return Secret.fromBase32(base32.toUpperCase());
}

function steamCode(number: number): string {
  const base = STEAM_ALPHABET.length;
  const letter = (_: unknown, place: number): string =>
    STEAM_ALPHABET.charAt(Math.floor(number / base ** place) % base);
  return Array.from({ length: STEAM_CODE_CHARS }, letter).join("");
}
