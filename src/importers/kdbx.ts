// Opens a KeePass database, in version 3.1 or 4 of the KDBX format, and hands the XML inside to the KeePass reader.
//
// It uses no KDBX library, because we know of no maintained one for JavaScript. The usual choice, kdbxweb, was last
// released in 2021, depends on the superseded 0.7 line of @xmldom/xmldom, and leaves Argon2 to its caller.
//
// So this file knows the container's layout, and nothing more. The ciphers are WebCrypto's, and noble's where WebCrypto
// has none. Noble is plain JavaScript, so the console's content policy need not allow WebAssembly.
import { chacha20 } from "@noble/ciphers/chacha.js";
import { salsa20 } from "@noble/ciphers/salsa.js";
import { argon2dAsync, argon2idAsync } from "@noble/hashes/argon2.js";
import { Gunzip } from "fflate";
import { type Bytes, concatBytes, fromBase64, sha256, toHex } from "../protocol/bytes.ts";
import type { Parsed } from "./item.ts";
import { readKeePass } from "./keepass.ts";
import { FILE_LIMITS, UnreadableFile } from "./text.ts";

const HEADER = { cipher: 2, compression: 3, seed: 4, kdfSeed: 5, kdfRounds: 6, iv: 7, streamKey: 8, start: 9 };
const HEADER_STREAM = 10;
const HEADER_KDF = 11;
const INNER_HEADER = { stream: 1, streamKey: 2 };
const STREAMS = { salsa20: 2, chacha20: 3 };
const SALSA20_NONCE = Uint8Array.of(0xe8, 0x30, 0x09, 0x4b, 0x97, 0x20, 0x5d, 0x2a);

const CIPHERS = { aes: "31c1f2e6bf714350be5805216afc5aff", chacha20: "d6038a2b8b6f4cb5a524339a31dbb59a" };
const AES_KDFS = ["c9d9f39a628a4460bf740d08c18a4fea", "7c02bb8279a74ac0927d114a00648238"];
const ARGON2_KDFS = new Map([
  ["ef636ddf8c29444b91f7a9a403e30a0c", argon2dAsync],
  ["9e298b1956db4773b23dfc3ec6f0a1e6", argon2idAsync],
]);

/** The file sets its own cost, before anything in it can be verified. `argon2Work` is memory times passes. */
const KDF_LIMITS = { aesRounds: 300_000_000, argon2Memory: 2 ** 30, argon2Work: 8 * 2 ** 30 };
const AES_ROUNDS_PER_CALL = 2 ** 16;
/** Gzip expands at most about a thousand times, so a piece of this size overshoots the limit by little. */
const GZIP_PIECE_BYTES = 2 ** 14;

const EXPORT_IT = "Export it from KeePass as XML instead.";

type Fields = Map<number | string, Bytes>;
type DeriveKey = (key: Bytes) => Promise<Bytes>;

export async function readKdbx(file: Uint8Array, passphrase: () => Promise<string>): Promise<Parsed> {
  const reader = new Reader(new Uint8Array(file));
  reader.take(10);
  const version = reader.number(2);
  if (version !== 3 && version !== 4) throw unsupported(`version ${version} of the format`);

  const header = readFields(reader, version === 3 ? 2 : 4);
  const headerBytes = reader.taken();
  if (version === 4 && !isSame(await sha256(headerBytes), reader.take(32))) throw damaged();
  if (!Object.values(CIPHERS).includes(toHex(field(header, HEADER.cipher))))
    throw unsupported("a cipher such as Twofish");
  const deriveKey =
    version === 3 ? aesKdf(field(header, HEADER.kdfSeed), field(header, HEADER.kdfRounds)) : kdfOf(header);

  const derived = await deriveKey(await sha256(await sha256(await passphrase())));
  const seeded = concatBytes([field(header, HEADER.seed), derived]);
  const key = await sha256(seeded);
  const payload =
    version === 3
      ? await openVersion3(reader, header, key)
      : await decrypt(header, key, await verifiedBlocks(reader, headerBytes, seeded));

  const content = new Reader(numberIn(field(header, HEADER.compression)) === 0 ? payload : gunzip(payload));
  const inner = version === 3 ? undefined : readFields(content, 4);
  const stream = numberIn(inner ? field(inner, INNER_HEADER.stream) : field(header, HEADER_STREAM));
  const streamKey = inner ? field(inner, INNER_HEADER.streamKey) : field(header, HEADER.streamKey);

  const xml = new TextDecoder().decode(content.rest());
  return { ...readKeePass(xml, await unprotector(stream, streamKey)), format: "KeePass database" };
}

class Reader {
  readonly #bytes: Bytes;
  #at = 0;

  constructor(bytes: Bytes) {
    this.#bytes = bytes;
  }

  take(count: number): Bytes {
    if (this.#at + count > this.#bytes.length) throw damaged();
    this.#at += count;
    return this.#bytes.subarray(this.#at - count, this.#at);
  }

  number(size: number): number {
    return numberIn(this.take(size));
  }

  taken(): Bytes {
    return this.#bytes.subarray(0, this.#at);
  }

  rest(): Bytes {
    return this.#bytes.subarray(this.#at);
  }
}

/** Every number in the format is little-endian. */
function numberIn(bytes: Bytes): number {
  return bytes.reduceRight((sum, byte) => sum * 256 + byte, 0);
}

/** A header is a run of fields, each with an id, a length and a value. The id 0 ends it. */
function readFields(reader: Reader, lengthBytes: number): Fields {
  const fields: Fields = new Map();
  while (!fields.has(0)) fields.set(reader.number(1), reader.take(reader.number(lengthBytes)));
  return fields;
}

function field(fields: Fields, id: number | string): Bytes {
  const value = fields.get(id);
  if (!value) throw damaged();
  return value;
}

/** Version 4 keeps the parameters by name: after a version, each has a type, a name and a value. */
function kdfOf(header: Fields): DeriveKey {
  const reader = new Reader(field(header, HEADER_KDF));
  const parameters: Fields = new Map();
  reader.take(2);
  while (reader.number(1) !== 0) {
    parameters.set(new TextDecoder().decode(reader.take(reader.number(4))), reader.take(reader.number(4)));
  }

  const id = toHex(field(parameters, "$UUID"));
  const salt = field(parameters, "S");
  if (AES_KDFS.includes(id)) return aesKdf(salt, field(parameters, "R"));
  const argon2 = ARGON2_KDFS.get(id);
  if (!argon2) throw unsupported("an unknown key derivation");

  const number = (name: string): number => numberIn(field(parameters, name));
  const [memory, passes] = [number("M"), number("I")];
  if (memory > KDF_LIMITS.argon2Memory || memory * passes > KDF_LIMITS.argon2Work) throw tooCostly();
  const options = { m: Math.floor(memory / 1024), t: passes, p: number("P"), version: number("V"), dkLen: 32 };
  return async (key) => new Uint8Array(await argon2(key, salt, { ...options, maxmem: 2 ** 31 }).catch(throwDamaged));
}

/** Each half of the key is encrypted again and again. CBC over zeros does just that, with the half as its IV. */
function aesKdf(seed: Bytes, roundsField: Bytes): DeriveKey {
  const rounds = numberIn(roundsField);
  if (rounds > KDF_LIMITS.aesRounds) throw tooCostly();
  if (seed.length !== 32) throw damaged();

  return async (key) => {
    const aes = await crypto.subtle.importKey("raw", seed, "AES-CBC", false, ["encrypt"]);
    const zeros = new Uint8Array(16 * AES_ROUNDS_PER_CALL);
    async function transform(half: Bytes): Promise<Bytes> {
      let iv = half;
      for (let left = rounds; left > 0; left -= AES_ROUNDS_PER_CALL) {
        const size = 16 * Math.min(left, AES_ROUNDS_PER_CALL);
        const blocks = await crypto.subtle.encrypt({ name: "AES-CBC", iv }, aes, zeros.subarray(0, size));
        iv = new Uint8Array(blocks, size - 16, 16);
      }
      return iv;
    }
    return sha256(concatBytes(await Promise.all([transform(key.slice(0, 16)), transform(key.slice(16))])));
  };
}

async function decrypt(header: Fields, key: Bytes, data: Bytes): Promise<Bytes> {
  const iv = field(header, HEADER.iv);
  try {
    if (toHex(field(header, HEADER.cipher)) === CIPHERS.chacha20) return new Uint8Array(chacha20(key, iv, data));
    const aes = await crypto.subtle.importKey("raw", key, "AES-CBC", false, ["decrypt"]);
    return new Uint8Array(await crypto.subtle.decrypt({ name: "AES-CBC", iv }, aes, data));
  } catch {
    throw wrongPassword();
  }
}

/** Version 3 encrypts some known bytes, and then blocks that each have an index, a hash and a length. */
async function openVersion3(file: Reader, header: Fields, key: Bytes): Promise<Bytes> {
  const reader = new Reader(await decrypt(header, key, file.rest()));
  if (!isSame(reader.take(32), field(header, HEADER.start))) throw wrongPassword();

  const blocks: Bytes[] = [];
  while (true) {
    const [index, hash, block] = [reader.number(4), reader.take(32), reader.take(reader.number(4))];
    if (index !== blocks.length) throw damaged();
    if (block.length === 0) return concatBytes(blocks);
    if (!isSame(hash, await sha256(block))) throw damaged();
    blocks.push(block);
  }
}

/** Version 4 signs the header and each block of ciphertext, under a key that depends on the block's index. */
async function verifiedBlocks(reader: Reader, headerBytes: Bytes, seeded: Bytes): Promise<Bytes> {
  const baseKey = await sha512(concatBytes([seeded, Uint8Array.of(1)]));
  async function isSigned(index: Bytes, signature: Bytes, data: Bytes): Promise<boolean> {
    const raw = await sha512(concatBytes([index, baseKey]));
    const key = await crypto.subtle.importKey("raw", raw, { name: "HMAC", hash: "SHA-256" }, false, ["verify"]);
    return crypto.subtle.verify("HMAC", key, signature, data);
  }
  if (!(await isSigned(new Uint8Array(8).fill(0xff), reader.take(32), headerBytes))) throw wrongPassword();

  const blocks: Bytes[] = [];
  while (true) {
    const index = new Uint8Array(8);
    new DataView(index.buffer).setUint32(0, blocks.length, true);
    const [signature, length] = [reader.take(32), reader.take(4)];
    const block = reader.take(numberIn(length));
    if (!(await isSigned(index, signature, concatBytes([index, length, block])))) throw damaged();
    if (block.length === 0) return concatBytes(blocks);
    blocks.push(block);
  }
}

function gunzip(compressed: Bytes): Bytes {
  const pieces: Uint8Array[] = [];
  let size = 0;
  const stream = new Gunzip((piece) => {
    size += piece.length;
    pieces.push(piece);
  });
  for (let at = 0; at < compressed.length; at += GZIP_PIECE_BYTES) {
    try {
      stream.push(compressed.subarray(at, at + GZIP_PIECE_BYTES), at + GZIP_PIECE_BYTES >= compressed.length);
    } catch {
      throw damaged();
    }
    if (size > FILE_LIMITS.bytes) {
      throw new UnreadableFile(`Unzipped, the database is over ${FILE_LIMITS.bytes / 2 ** 20} MiB. Split it.`);
    }
  }
  return concatBytes(pieces);
}

/** Inside the XML, the protected values are encrypted once more: all with one stream, in the order of the file. */
async function unprotector(stream: number, streamKey: Bytes): Promise<(values: string[]) => string[]> {
  if (!Object.values(STREAMS).includes(stream)) throw unsupported("an outdated protection of its values");
  const hash = stream === STREAMS.salsa20 ? await sha256(streamKey) : await sha512(streamKey);

  return (values) => {
    let parts: Bytes[];
    try {
      parts = values.map((value) => fromBase64(value.trim()));
    } catch {
      throw damaged();
    }
    const joined = concatBytes(parts);
    const plain =
      stream === STREAMS.salsa20
        ? salsa20(hash, SALSA20_NONCE, joined)
        : chacha20(hash.slice(0, 32), hash.slice(32, 44), joined);
    const reader = new Reader(new Uint8Array(plain));
    const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
    return parts.map((part) => decoder.decode(reader.take(part.length)));
  };
}

async function sha512(data: Bytes): Promise<Bytes> {
  return new Uint8Array(await crypto.subtle.digest("SHA-512", data));
}

function isSame(a: Bytes, b: Bytes): boolean {
  return toHex(a) === toHex(b);
}

function damaged(): UnreadableFile {
  return new UnreadableFile("The KeePass database is damaged or cut short. Try another copy of it.");
}

function throwDamaged(): never {
  throw damaged();
}

function wrongPassword(): UnreadableFile {
  return new UnreadableFile(
    "This password does not open the KeePass database. If it also needs a key file or a hardware key, export it as XML.",
  );
}

function unsupported(what: string): UnreadableFile {
  return new UnreadableFile(`The KeePass database uses ${what}, which is not supported. ${EXPORT_IT}`);
}

function tooCostly(): UnreadableFile {
  return new UnreadableFile(`The KeePass database asks for too much time or memory to derive its key. ${EXPORT_IT}`);
}
