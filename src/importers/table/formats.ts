// Tells which program wrote a table. One reader serves them all, so this gives a name and settles a few quirks.
import { keyOf } from "./vocabulary.ts";

export const BITWARDEN = "Bitwarden CSV";
export const LASTPASS = "LastPass CSV";
export const KEEPASS_1 = "KeePass 1 CSV";
export const KEEPASSXC = "KeePassXC CSV";
export const ONE_PASSWORD = "1Password CSV";

/** A format is claimed only if the table has all of these headers. */
const EVIDENCE: [format: string, headers: string][] = [
  [BITWARDEN, "loginuri loginpassword"],
  [LASTPASS, "grouping extra"],
  ["Firefox CSV", "httprealm"],
  [KEEPASSXC, "group title icon"],
  [KEEPASSXC, "group title username password url notes"],
  [KEEPASS_1, "account loginname password website comments"],
  [ONE_PASSWORD, "title otpauth archived"],
  [ONE_PASSWORD, "title autosubmit"],
  ["1Password or Safari CSV", "title otpauth"],
  ["Passportal CSV", "passportalid"],
  ["IT Glue CSV", "organization passwordcategory"],
  ["IT Glue CSV", "organizationname passwordcategoryname"],
  ["RoboForm CSV", "matchurl pwd"],
  ["Proton Pass CSV", "vault createtime modifytime"],
  ["Dashlane CSV", "username2 username3 title"],
  ["NordPass CSV", "cardholdername cardnumber zipcode"],
];
/** These words are too common to prove anything, unless they are spelled and ordered just so. */
const CHROME_HEADER = "name,url,username,password,note";

/** The exporting program's own bookkeeping. */
const BOOKKEEPING =
  /^(fav|favorite|archived(date)?|reprompt|icon|guid|uuid|autosubmit|time(created|lastused|passwordchanged)|passportalid|(create|modify)time)$/;
/** A person might use these names too, so they count only beside a column that marks a program's export. */
const MAYBE_BOOKKEEPING = /^(type|scope|created(date)?|(last)?modified(date)?)$/;
const PROGRAM_MARKERS = ["loginpassword", "autosubmit", "uuid", "icon", "modifytime"];

export function formatOf(headers: string[]): string | undefined {
  if (headers.join() === CHROME_HEADER) return "Chrome or Edge CSV";
  const keys = headers.map(keyOf);
  return EVIDENCE.find(([, needed]) => needed.split(" ").every((key) => keys.includes(key)))?.[0];
}

/** Returns, for each header, whether its column is of use only to the program that wrote it. */
export function bookkeepingIn(headers: string[]): boolean[] {
  const keys = headers.map(keyOf);
  const isFromProgram = keys.some((key) => PROGRAM_MARKERS.includes(key));
  return keys.map((key) => BOOKKEEPING.test(key) || (isFromProgram && MAYBE_BOOKKEEPING.test(key)));
}
