// Recognises the seed of a one-time password by what stands beside it. Authenticators call it no more than "secret",
// and give its digits and its period under names of their own.
import { isMap, type Json, textOf } from "../json.ts";
import { childrenOf, isVariableName } from "./tree.ts";

const SEED_KEY = /^((shared|base32)[ _-]?)?(secret|seed)([ _-]?(key|base32))?$/i;
/** Each setting of an otpauth:// URI, with the keys that stand for it. */
const SETTINGS = {
  algorithm: /^((hash|hmac)[ _-]?)?algo(rithm)?$/i,
  digits: /^(num(ber)?[ _-]?(of)?[ _-]?)?digits$|^(code|otp)[ _-]?length$/i,
  period: /^(period|(time[ _-]?)?(step|interval))$/i,
  counter: /^counter$/i,
};
const TYPE_KEY = /^((token|otp)[ _-]?)?type$/i;
const OTP_TYPE = /^([th]otp|steam)$/i;
const ISSUER_KEY = /^issuer[ _-]?(name|ext)?$/i;
const BASE32 = /^([A-Z2-7]{10,}|[a-z2-7]{10,})=*$/;

/** Whether it is a secret in base32. What stands beside it must settle whether it is a seed. */
export function mayBeSeed(key: string, value: unknown): boolean {
  return SEED_KEY.test(key) && typeof value === "string" && BASE32.test(withoutGaps(value));
}

function withoutGaps(secret: string): string {
  return secret.replace(/[ -]/g, "");
}

export function isSettingKey(key: string): boolean {
  return [...Object.values(SETTINGS), TYPE_KEY].some((pattern) => pattern.test(key));
}

/** Returns the URI for a secret with the settings of its record. */
export function seedUri(secret: unknown, record: Json, type: string): string {
  const settings = Object.entries(SETTINGS)
    .map(([name, key]) => [name, valueUnder(key, record)])
    .filter(([name, value]) => value !== "" && (name !== "counter" || type === "hotp"));
  return `otpauth://${type}/?${new URLSearchParams([["secret", textOf(secret)], ...settings])}`;
}

/** Returns the URI for a value that `mayBeSeed`, if its record has a sign of a one-time password. */
export function asSeedUri(value: string, record: Json): string | undefined {
  const secret = withoutGaps(value);
  const type = valueUnder(TYPE_KEY, record).toLowerCase();
  const hasDigits = /^([5-9]|10)$/.test(valueUnder(SETTINGS.digits, record));
  // A program's settings may have a period or an issuer too, so beside those the secret must not be a word.
  const hasWeakSign = /^[36]0$/.test(valueUnder(SETTINGS.period, record)) || valueUnder(ISSUER_KEY, record) !== "";
  const isRandom = /\d/.test(secret) && !/^[a-f\d]+$/i.test(secret) && secret.length >= 16;
  if (!(OTP_TYPE.test(type) || hasDigits || (hasWeakSign && isRandom))) return undefined;
  return seedUri(secret, record, OTP_TYPE.test(type) ? type : "totp");
}

/** Rewrites each seed in a tree as a URI, which every reader knows for a seed. A program's variable is left alone. */
export function markSeeds(node: unknown): void {
  for (const [, child] of childrenOf(node)) markSeeds(child);
  if (!isMap(node)) return;
  const key = Object.keys(node).find((one) => mayBeSeed(one, node[one]) && !isVariableName(one));
  if (key !== undefined) node[key] = asSeedUri(textOf(node[key]), node) ?? node[key];
}

function valueUnder(pattern: RegExp, record: Json): string {
  const value = Object.entries(record).find(([key]) => pattern.test(key))?.[1];
  // A spreadsheet or a script may have written 8 as 8.0.
  return typeof value === "object" ? "" : textOf(value).replace(/^(\d+)\.0+$/, "$1");
}
