// Reads authenticator apps' own exports: Google Authenticator's transfer codes, and lists of accounts in JSON.
import { fromBase64 } from "../../protocol/bytes.ts";
import { toBase32 } from "../../protocol/totp.ts";
import { Item, type Parsed } from "../item.ts";
import { type Json, listOf, objectOf, textOf } from "../json.ts";
import { UnreadableFile } from "../text.ts";
import { isSettingKey, seedUri } from "./seeds.ts";
import { leavesOf } from "./tree.ts";

/** The keys of an account that are read by name, and the apps' own bookkeeping. */
const KNOWN_KEY =
  /^(secret|issuer(Ext|Name)?|account|label|name|user[nN]ame|note|pin|groups?|tags|info|otp|link|source|u?u?id|.*Id|icon.*|image.*|thumbnail|badge|order|favorite|updatedAt|last_used|used_frequency)$/;

/** Aegis, 2FAS, andOTP and FreeOTP+ all list accounts, each with a secret and its settings. */
export function readAuthenticator(parsed: Parsed, document: unknown): boolean {
  const root = objectOf(document);
  const isAegis = "header" in root && Array.isArray(objectOf(root.db).entries);
  const listed = listOf(isAegis ? objectOf(root.db).entries : (root.services ?? root.tokens ?? document));
  const accounts = listed.map((account) => ({ ...account, ...objectOf(account.info), ...objectOf(account.otp) }));
  const isAccount = (account: Json): boolean =>
    "secret" in account && !("password" in account) && ["digits", "period", "tokenType"].some((key) => key in account);
  if (!isAegis && (accounts.length === 0 || !accounts.every(isAccount))) return false;

  parsed.format = isAegis ? "Aegis" : "authenticator's JSON";
  const groups = new Map(listOf(objectOf(root.db).groups).map(({ uuid, name }) => [uuid, name]));
  for (const account of accounts) {
    const item = addAccount(parsed, account);
    item.add("notes", account.note);
    item.add("pin", account.pin, "use_only");
    item.add("folder", account.group);
    for (const id of [account.groups ?? []].flat()) item.add("folder", groups.get(id));
    if (Array.isArray(account.tags)) item.add("tags", account.tags.join(", "));
    for (const [key, node] of Object.entries(account)) {
      if (KNOWN_KEY.test(key) || isSettingKey(key)) continue;
      for (const { path, value } of leavesOf(node, [key])) item.add(path.join("."), value);
    }
  }
  return true;
}

function addAccount(parsed: Parsed, account: Json): Item {
  const issuer = textOf(account.issuer || account.issuerExt || account.issuerName);
  const label = textOf(account.account || account.label || account.userName || account.username || account.name);
  const username = issuer && label.startsWith(`${issuer}:`) ? label.slice(issuer.length + 1).trim() : label;
  const item = new Item(parsed, issuer || account.name, "", username);
  item.add("username", username);

  const { secret } = account;
  const base32 = Array.isArray(secret) ? toBase32(Uint8Array.from(secret, Number)) : secret;
  const type = textOf(account.tokenType || account.type || "totp").toLowerCase();
  item.addSeed(seedUri(base32, account, type));
  return item;
}

// The numbers of the fields in a transfer code's protocol buffers, and the meanings of their values.
const PAYLOAD = { account: 1, batchSize: 3, batchIndex: 4, batchId: 5 };
const ACCOUNT = { secret: 1, name: 2, issuer: 3, algorithm: 4, digits: 5, type: 6, counter: 7 };
const ALGORITHMS = ["SHA1", "SHA1", "SHA256", "SHA512", "MD5"];
const DIGITS = ["6", "6", "8"];
const TYPES = ["totp", "hotp", "totp"];

/** Which export a code belongs to, and which of its codes it is. */
export interface Batch {
  id: string;
  size: number;
  index: number;
}

/** Adds the accounts of one `otpauth-migration://` URI. */
export function addTransferCode(parsed: Parsed, uri: string, line: number): Batch {
  let payload: Message;
  let accounts: Message[];
  try {
    // A + stands for itself here, and some scanners turn it into a space.
    const data = decodeURIComponent(/[?&]data=([^&]*)/.exec(uri)?.[1] ?? "").replaceAll(" ", "+");
    payload = decodeMessage(fromBase64(data));
    accounts = payload.filter(([number]) => number === PAYLOAD.account).map(([, bytes]) => decodeMessage(bytes));
    if (accounts.length === 0) throw new RangeError("no accounts");
  } catch {
    throw new UnreadableFile(`The transfer code on line ${line} is damaged or cut short. Scan it again.`);
  }

  for (const account of accounts) {
    const textAt = (number: number): string => new TextDecoder().decode(bytesAt(account, number));
    addAccount(parsed, {
      secret: toBase32(bytesAt(account, ACCOUNT.secret)),
      name: textAt(ACCOUNT.name),
      issuer: textAt(ACCOUNT.issuer),
      algorithm: ALGORITHMS[numberAt(account, ACCOUNT.algorithm)] ?? "unknown",
      digits: DIGITS[numberAt(account, ACCOUNT.digits)] ?? "unknown",
      type: TYPES[numberAt(account, ACCOUNT.type)] ?? "unknown",
      counter: numberAt(account, ACCOUNT.counter),
    });
  }
  const id = String(numberAt(payload, PAYLOAD.batchId));
  return { id, size: numberAt(payload, PAYLOAD.batchSize), index: numberAt(payload, PAYLOAD.batchIndex) };
}

/** A large export is shown as several codes, and it is easy to scan only the first. */
export function warnOfMissingCodes(parsed: Parsed, batches: Batch[]): void {
  const exports = new Map<string, { size: number; found: Set<number> }>();
  for (const { id, size, index } of batches) {
    exports.set(id, { size, found: (exports.get(id)?.found ?? new Set<number>()).add(index) });
  }
  for (const { size, found } of exports.values()) {
    if (found.size >= size) continue;
    parsed.warnings.push(`The file has ${found.size} of an export's ${size} transfer codes. Scan the others too.`);
  }
}

type Message = [number: number, value: bigint | Uint8Array][];

function bytesAt(message: Message, wanted: number): Uint8Array {
  const value = message.find(([number]) => number === wanted)?.[1];
  return value instanceof Uint8Array ? value : new Uint8Array();
}

function numberAt(message: Message, wanted: number): number {
  const value = message.find(([number]) => number === wanted)?.[1];
  return typeof value === "bigint" ? Number(BigInt.asIntN(64, value)) : 0;
}

/** Decodes the two types of field that transfer codes use: whole numbers, and bytes after their length. */
function decodeMessage(source: bigint | Uint8Array): Message {
  if (typeof source === "bigint") throw new RangeError("not a message");
  const bytes = source;
  let at = 0;
  function varint(): bigint {
    let value = 0n;
    for (let shift = 0n; shift < 70n && at < bytes.length; shift += 7n) {
      const byte = bytes[at++] ?? 0;
      value |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw new RangeError("bad number");
  }

  const message: Message = [];
  while (at < bytes.length) {
    const tag = Number(varint());
    const value = varint();
    const [number, type] = [tag >> 3, tag & 7];
    if (type === 0) {
      message.push([number, value]);
      continue;
    }
    const end = at + Number(value);
    if (type !== 2 || end > bytes.length) throw new RangeError("bad field");
    message.push([number, bytes.subarray(at, end)]);
    at = end;
  }
  return message;
}
