// Tells a plain setting, such as PORT=3000, from a secret. A plain setting stays in its file, and so is not masked in a
// program's output. In doubt, a value is a secret.

import { mentionsSecret, wordsOf } from "./secret-names.ts";

/** These may or may not speak of a secret, so they count as if they did. */
const DOUBTFUL_WORD = /PRIV|SEED|CERT|SIGN|HOOK|SESSION|^CODE$|HASH|OTP|LICEN[CS]E/;
/** The last word of a variable that holds a number, a switch or a duration. */
const MEASURE_WORD =
  /^(PORT|TTL|TIMEOUT|INTERVAL|DELAY|EXPIRY|EXPIRES|EXPIRATION|LIFETIME|DURATION|WINDOW|AGE|MS|SECS|SECONDS|MINUTES|HOURS|DAYS|SIZE|LENGTH|LEN|BITS|BYTES|KB|MB|CHARS|LIMIT|BUDGET|THRESHOLD|MAX|MIN|COUNT|RETRIES|ATTEMPTS|ROUNDS|ITERATIONS|COST|WORKERS|THREADS|CONCURRENCY|RATE|VERSION|ENABLED|DISABLED|REQUIRED|SECURE|DEBUG)$/;
/** This ends a duration's name too. Other names that end in IN, such as PIN_FOR_SIGN_IN, are no measures. */
const EXPIRES_IN = /EXPIR[A-Z]*_IN$/;
/** A name with a word of each of these kinds says how many there may be, as MAX_OUTPUT_TOKENS and TOKENS_PER_MINUTE do. */
const QUANTITY_WORD = /^(MAX|MAXIMUM|MIN|MINIMUM|NUM|PER|TOTAL|BUDGET|INPUT|OUTPUT|CONTEXT|COMPLETION)$/;
const COUNTED_WORD = /^(TOKENS|KEYS|SESSIONS|CONNECTIONS|REQUESTS|RESULTS|ITEMS)$/;
/** The last word of a variable that holds a name, a choice or a place. */
const LABEL_WORD =
  /^(ENV|ENVIRONMENT|STAGE|MODE|LEVEL|DEBUG|HOST|HOSTNAME|HOSTS|DOMAIN|REGION|ZONE|TZ|TIMEZONE|LANG|LANGUAGE|LOCALE|CURRENCY|CHARSET|ENCODING|FORMAT|DRIVER|DIALECT|CONNECTION|CHANNEL|PROVIDER|MODEL|ALGORITHM|NAME|TITLE|DATABASE|DB|USER|USERNAME|SCHEMA|BUCKET|PREFIX|DIR|PATH|FILE|VERSION|TEAM|ORG|ORGANIZATION|WORKSPACE|OWNER|REPO|REPOSITORY|BRANCH|NAMESPACE|CLUSTER|QUEUE|TABLE|COLLECTION|TYPE|BACKEND|ADAPTER|ENGINE|PROTOCOL|THEME)$/;

/** A cloud project's id is in every address of the project, however random it looks. */
const PROJECT_ID = /(^|_)PROJECT(_ID|_REF)?$/;

const SWITCH = /^(true|false|yes|no|on|off|null|none)$/i;
const MEASURE = /^v?\d{1,9}(\.\d{1,4}){0,2} ?(ms|s|m|h|d|[kmg]i?b?)?$/i;
const COUNT = /^(-1|\d{1,7}|\d{1,3}k|\d{1,3}(_\d{3}){1,2})$/i;
const WELL_KNOWN =
  /^(\d{1,3}|\d\.\d{1,2}|localhost(:\d+)?|127\.0\.0\.1(:\d+)?|0\.0\.0\.0|::1?|development|production|staging|debug|info|warn|error|utf-?8|utc)$/i;

/** Whether a bundler copies the variable into code for the browser, where anyone can read it. */
export function isPublicName(name: string): boolean {
  return /^(VITE|REACT_APP|VUE_APP|GATSBY|((NEXT|NUXT|EXPO)_)?PUBLIC)_/.test(name);
}

export function isPlainSetting(name: string, value: string): boolean {
  if (value === "" || isPublicName(name)) return true;

  const words = wordsOf(name);
  const lastWord = words.at(-1) ?? "";
  const namesMeasure = MEASURE_WORD.test(lastWord) || EXPIRES_IN.test(words.join("_"));
  // A word for a measure outranks a secret word before it, as in TOKEN_TTL.
  if (namesMeasure && (MEASURE.test(value) || SWITCH.test(value))) return true;
  if (namesCount(words) && COUNT.test(value)) return true;
  if (words.some(maySpeakOfSecret)) return false;

  if (SWITCH.test(value) || WELL_KNOWN.test(value)) return true;
  if (value.includes("://")) return isPlainUrl(value);
  if (PROJECT_ID.test(words.join("_"))) return /^[a-z\d][a-z\d-]{0,35}$/.test(value);
  return LABEL_WORD.test(lastWord) && isMadeOfWords(value);
}

function maySpeakOfSecret(word: string): boolean {
  return mentionsSecret(word) || DOUBTFUL_WORD.test(word);
}

/** No other word may speak of a secret, so MAX_KEYS_PIN is no count. */
function namesCount(words: readonly string[]): boolean {
  const others = words.filter((word) => !COUNTED_WORD.test(word));
  const hasBoth = others.length < words.length && others.some((word) => QUANTITY_WORD.test(word));
  return hasBoth && !others.some(maySpeakOfSecret);
}

/** A URL may keep a secret in its credentials, its query, or a random part of its host or path. */
function isPlainUrl(value: string): boolean {
  return !/[@?#=;%]/.test(value) && isMadeOfWords(value);
}

/** Whether the text is words and small numbers, such as `eu-west-1` or `gpt-4o`, with nothing in it that looks random. */
export function isMadeOfWords(text: string): boolean {
  const isWord = (part: string): boolean =>
    /^(\d{1,5}|\d{0,2}([A-Z]?[a-z]{1,14}|[A-Z]{1,10})\d{0,2}|([A-Z][a-z]{1,10}){2,3})?$/.test(part);
  return text.length <= 200 && text.split(/[ ./:,_*~-]+/).every(isWord);
}

/** Whether a word in running text could be a key: it is long, and mixes letters with digits. */
export function looksLikeKey(word: string): boolean {
  return word.length >= 16 && /\d/.test(word) && /[a-z]/i.test(word) && !isMadeOfWords(word);
}
