// Tells which values no token should read: the seeds of one-time passwords, card and identity numbers, and private keys.
// Exports put them under any name, and inside notes, so the value is looked at as well as the name. A wrong guess only
// makes a field stricter than it need be, and the owner can change that.

/** The names of card, bank and identity numbers, and of private keys. */
const SENSITIVE_NAME =
  /^(cvv2?|cvc2?|ccnum(ber)?|ssn|iban|(credit ?)?card ?(number|no|pin)|(security|verification) ?(code|number)|social security.*|(passport|licen[cs]e|identity|account) ?number|private ?key|(recovery|seed) ?phrase|mnemonic|(kredit)?kartennummer|num[ée]ro de carte|n[úu]mero de tarjeta)$/i;
/** A name that may stand over a seed. It may as well stand over "Yes" or "SMS", so the value must fit too. */
const SEED_NAME =
  /otp|[2m]fa|(?<![a-z])(tfa|a2f|2sv|seed)(?![a-z])|authenti[cfk]|(two|2|second|multi|zwei|deux|doble|due).?(fa[ck]t|fatt|step)|one.?time|einmal|google.?auth|authy/i;
/** A name under which a login or an API key is kept. Those must stay readable, even if they look like a seed by chance. */
const CREDENTIAL_NAME = /pass|user|login|api|token|access|client|url|licen[cs]e|serial|product/i;
/** A name that has one of those words, and yet may stand over a seed, such as "Token" or "Login notes". */
const LOOSE_NAME = /^((soft|security|login)[ _-]?)?token$|(login|access)[ _-]?code|note|comment|info|detail|hint/i;
const CARD_TITLE = /card|visa|amex|karte|carte|tarjeta/i;

const OTP_URI = /(otpauth(-migration)?|steam):\/\//i;
const ENCODED_OTP_URI = /otpauth(%3A%2F%2F|:\\\/\\\/)/i;
/** Base32 in one letter case: either one word, or groups of four, as sites show it. */
const BASE32_WORD = /(?<![\w+/-])(?:[A-Z2-7]{16,}|[a-z2-7]{16,})=*(?![\w+/-])/g;
const BASE32_GROUPS = /(?<![\w-])(?:[A-Z2-7]{4}(?:[ -][A-Z2-7]{4}){3,}|[a-z2-7]{4}(?:[ -][a-z2-7]{4}){3,})(?!\w)/g;
/** The lengths, in base32, of the seeds that services hand out: 10, 15, 16, 20, 25, 32, 40 and 64 bytes. */
const SEED_LENGTHS = [16, 24, 26, 32, 40, 52, 64, 103];

const PRIVATE_KEY_MARKS = [
  /-{4,5} ?BEGIN [A-Z\d ]*PRIVATE KEY/,
  /PuTTY-User-Key-File|AGE-SECRET-KEY-1/,
  // An OpenSSH key without its first and last lines, and an extended key of a Bitcoin wallet.
  /b3BlbnNzaC1rZXktdjE|\b[xyz]prv[A-Za-z\d]{100}/,
  // The body of a PKCS#1 or PKCS#8 key, which starts with a sequence and then the version 0.
  /\bMII[\w+/]{3}IBA[AD]|\bMIG[\w+/]AgEAM|\bMC4CAQAwBQYDK2V|\bMHcCAQEE/,
];
/** A PEM file that has itself been put in base64. */
const PEM_IN_BASE64 = /LS0tLS1CRUdJTi[\w+/]{41}/g;

/** 13 to 19 digits, perhaps in groups, that are not part of something longer. */
const DIGIT_RUN = /(?<![\w./=-])(?:\d{13,19}|\d{4}([ .-])\d{4,6}\1\d{4,5}(?:\1\d{1,4})?)(?!\w|[./-]\w)/g;
/** The first digits and the lengths that the card networks use. */
const CARD_SHAPE = /^([2-6]\d{14,15}|4\d{12}|3[0689]\d{12}|[46]\d{18})$/;
/** `name: value` or `name = value` at the start of a line, or `"name": value` in JSON. The group is the name. */
const LABEL = /(?:^|[{,])[ \t]*"?([\p{L}\d _-]{3,30}?)"?[ \t]*[:=][ \t]*(?!""|null\b)\S/gmu;

/** What a field is called, and the name of its entry. */
export interface Naming {
  name: string;
  title: string;
}

/** Whether the whole value is a seed, and is meant as one. */
export function isSeed({ name }: Pick<Naming, "name">, value: string): boolean {
  const text = value.trim();
  if (/^totp$/i.test(name)) return true;
  if (text.search(OTP_URI) === 0) return !text.includes("\n");
  if (!SEED_NAME.test(name) || /backup|recovery|phrase/i.test(name)) return false;

  const isOneWord = /^[a-z2-7]+=*$/i.test(text);
  const isInGroups = /^([a-z2-7]{4}[ -])+[a-z2-7]{1,4}$/i.test(text);
  const length = text.replace(/[ =-]/g, "").length;
  return (isOneWord || isInGroups) && length >= (/\d/.test(text) ? 10 : 16);
}

/** Whether there may be a seed somewhere in the value. */
export function holdsSeed({ name, title }: Naming, value: string): boolean {
  if (/otpauth(-migration)?:\/\//i.test(value) || ENCODED_OTP_URI.test(value)) return true;

  const candidates = [...value.matchAll(BASE32_WORD), ...value.matchAll(BASE32_GROUPS)].map(([text]) => text);
  if (SEED_NAME.test(name)) return candidates.some((text) => !isProse(text));
  const isCredential = CREDENTIAL_NAME.test(name) && !LOOSE_NAME.test(name);
  if (isCredential) return SEED_NAME.test(title) && candidates.some(looksLikeSeed);
  if (SEED_NAME.test(value) && candidates.some((text) => !isProse(text) && !isAwsKeyId(text))) return true;
  return candidates.some(looksLikeSeed);
}

/** With nothing around it to go by, a seed is known by its length, and by looking random. */
function looksLikeSeed(text: string): boolean {
  const compact = text.replace(/[ =-]/g, "");
  const isHex = /^[a-f\d]+$/i.test(compact);
  return SEED_LENGTHS.includes(compact.length) && !isHex && !isProse(text);
}

/** Words have no digits, and more vowels than random letters do. */
function isProse(text: string): boolean {
  const letters = text.replace(/[ =-]/g, "");
  const vowels = letters.replace(/[^aeiou]/gi, "");
  const isCapitalsInOneWord = /^[A-Z]+$/.test(text);
  return !/\d/.test(text) && vowels.length / letters.length >= (isCapitalsInOneWord ? 0.3 : 0.2);
}

function isAwsKeyId(text: string): boolean {
  return /^A[KS]IA.{16}$/.test(text);
}

/** Whether the field is, or holds, a card, bank or identity number, or a private key. */
export function isForOwnerOnly({ name, title }: Naming, value: string): boolean {
  if (isSensitiveName(name) || holdsPrivateKey(value)) return true;

  // A login may pass for a card number by chance, and must stay readable.
  const isLogin = name === "username" || name === "password";
  if (isLogin) return CARD_TITLE.test(title) && holdsCardNumber(value);
  const labels = [...value.matchAll(LABEL)].map(([, label = ""]) => label);
  return holdsCardNumber(value) || labels.some(isSensitiveName);
}

function isSensitiveName(name: string): boolean {
  return SENSITIVE_NAME.test(name.trim().replace(/[_-]/g, " "));
}

function holdsPrivateKey(value: string): boolean {
  const isPrivateJwk = /"kty"\s*:/.test(value) && /"d"\s*:/.test(value);
  const decodedStarts = [...value.matchAll(PEM_IN_BASE64)].map(([start]) =>
    atob(start.slice(0, 52).replace(/_/g, "/")),
  );
  return isPrivateJwk || [value, ...decodedStarts].some((text) => PRIVATE_KEY_MARKS.some((mark) => mark.test(text)));
}

function holdsCardNumber(value: string): boolean {
  // JSON writes a line break as \n, which would join the number to a letter.
  const runs = [...value.replace(/\\[nrt]/g, " ").matchAll(DIGIT_RUN)].map(([run]) => run.replace(/\D/g, ""));
  return [value.replace(/[\s-]/g, ""), ...runs].some((digits) => CARD_SHAPE.test(digits) && passesLuhn(digits));
}

function passesLuhn(digits: string): boolean {
  let sum = 0;
  for (const [i, digit] of [...digits].reverse().entries()) {
    const weighted = i % 2 === 0 ? Number(digit) : Number(digit) * 2;
    sum += weighted > 9 ? weighted - 9 : weighted;
  }
  return sum % 10 === 0;
}
