// Opens a KeePass database, in version 3.1 or 4 of the KDBX format, and hands the XML inside to the KeePass reader.
//
// kdbxweb reads the headers, derives the key, checks the blocks and decrypts. This file takes those steps one by one, and
// does not call `Kdbx.load`, which unzips without a limit and drops every tab from a value that is not protected. It also
// needs an outdated xmldom, or else DOMParser, which the console's content policy forbids.
import { argon2dAsync, argon2idAsync } from "@noble/hashes/argon2.js";
import { Gunzip } from "fflate";
import kdbxweb, { type BinaryStream, type KdbxHeader, type VarDictionary } from "kdbxweb";
import { concatBytes, fromBase64, sha256, toBase64 } from "../../protocol/bytes.ts";
import type { Parsed } from "../item.ts";
import { FILE_LIMITS, UnreadableFile } from "../text.ts";
import { readKeePass } from "./keepass.ts";

const { CryptoEngine, HashedBlockTransform, HmacBlockTransform, Int64, KeyEncryptorKdf } = kdbxweb;
const { CipherId, CompressionAlgorithm, CrsAlgorithm, ErrorCodes, KdfId } = kdbxweb.Consts;
const { arrayBufferEquals, arrayToBuffer } = kdbxweb.ByteUtils;
const { ValueType } = kdbxweb.VarDictionary;

/** KeePassXC has a second id for AES-KDF, which kdbxweb does not know. */
const OTHER_AES_KDF = "fAK7gnmnSsCSfRFKAGSCOA==";
/** The file sets its own cost, before anything in it can be verified. `argon2Work` is memory times passes. */
const KDF_LIMITS = { aesRounds: 300_000_000, argon2Memory: 2 ** 30, argon2Work: 8 * 2 ** 30 };
/** Gzip expands at most about a thousand times, so a piece of this size overshoots the limit by little. */
const GZIP_PIECE_BYTES = 2 ** 14;
/** Version 4 signs its header as if it were the block with the highest index. */
const HEADER_BLOCK = new Int64(0xffffffff, 0xffffffff);

const EXPORT_IT = "Export it from KeePass as XML instead.";

// kdbxweb leaves Argon2 to its caller. Noble's is plain JavaScript, so the content policy need not allow WebAssembly.
CryptoEngine.setArgon2Impl(async (key, salt, kibibytes, passes, keyLength, lanes, type, version) => {
  const argon2 = type === CryptoEngine.Argon2TypeArgon2id ? argon2idAsync : argon2dAsync;
  const options = { m: kibibytes, t: passes, p: lanes, dkLen: keyLength, version, maxmem: 2 ** 31 };
  return arrayToBuffer(await argon2(new Uint8Array(key), new Uint8Array(salt), options));
});

export async function readKdbx(bytes: Uint8Array, passphrase: () => Promise<string>): Promise<Parsed> {
  const file = streamOf(bytes);
  const { header, kdf } = await readHeader(file).catch(refuse);
  const password = await passphrase();
  const { xml, unprotect } = await unlock(file, header, kdf, password).catch(refuse);
  return { ...readKeePass(xml, unprotect), format: "KeePass database" };
}

function streamOf(bytes: Uint8Array): BinaryStream {
  return new kdbxweb.BinaryStream(new Uint8Array(bytes).buffer);
}

/** kdbxweb puts the attachments that it meets in a context's database. They are left out, so nothing keeps this one. */
function newContext(): kdbxweb.KdbxContext {
  return new kdbxweb.KdbxContext({ kdbx: new kdbxweb.Kdbx() });
}

/** Refuses what it can before the user is asked for the password. */
async function readHeader(file: BinaryStream): Promise<{ header: KdbxHeader; kdf: VarDictionary }> {
  const header = kdbxweb.KdbxHeader.read(file, newContext());
  if (header.versionMajor === 4) {
    const hash = await CryptoEngine.sha256(bytesOfHeader(file, header));
    if (!arrayBufferEquals(hash, file.readBytes(hash.byteLength))) throw damaged();
  }
  const cipher = header.dataCipherUuid?.id;
  if (cipher !== CipherId.Aes && cipher !== CipherId.ChaCha20) throw unsupported("a cipher such as Twofish");
  return { header, kdf: kdfOf(header) };
}

function bytesOfHeader(file: BinaryStream, header: KdbxHeader): ArrayBuffer {
  return file.readBytesNoAdvance(0, required(header.endPos));
}

/** Returns the parameters of the key's derivation, unless it is unknown or too costly. */
function kdfOf(header: KdbxHeader): VarDictionary {
  if (header.versionMajor === 3) return aesKdf(required(header.transformSeed), required(header.keyEncryptionRounds));

  const kdf = required(header.kdfParameters);
  const id = toBase64(new Uint8Array(bytesIn(kdf, "$UUID")));
  if (id === KdfId.Aes || id === OTHER_AES_KDF) return aesKdf(bytesIn(kdf, "S"), numberIn(kdf, "R"));
  if (id !== KdfId.Argon2d && id !== KdfId.Argon2id) throw unsupported("an unknown key derivation");

  const memory = numberIn(kdf, "M");
  if (memory > KDF_LIMITS.argon2Memory || memory * numberIn(kdf, "I") > KDF_LIMITS.argon2Work) throw tooCostly();
  return kdf;
}

function aesKdf(seed: ArrayBuffer, rounds: number): VarDictionary {
  if (rounds > KDF_LIMITS.aesRounds) throw tooCostly();
  const kdf = new kdbxweb.VarDictionary();
  kdf.set("$UUID", ValueType.Bytes, fromBase64(KdfId.Aes).buffer);
  kdf.set("S", ValueType.Bytes, seed);
  kdf.set("R", ValueType.UInt64, Int64.from(rounds));
  return kdf;
}

function bytesIn(kdf: VarDictionary, name: string): ArrayBuffer {
  const value = kdf.get(name);
  if (!(value instanceof ArrayBuffer)) throw damaged();
  return value;
}

function numberIn(kdf: VarDictionary, name: string): number {
  const value = kdf.get(name);
  if (!(value instanceof Int64)) throw damaged();
  return value.value;
}

async function unlock(file: BinaryStream, header: KdbxHeader, kdf: VarDictionary, password: string) {
  const credentials = await sha256(await sha256(password));
  const derived = await KeyEncryptorKdf.encrypt(credentials.buffer, kdf);
  const seeded = concatBytes([new Uint8Array(required(header.masterSeed)), new Uint8Array(derived)]);
  const open = header.versionMajor === 3 ? openVersion3 : openVersion4;
  const payload = new Uint8Array(await open(file, header, seeded));

  const content = streamOf(header.compression === CompressionAlgorithm.GZip ? gunzip(payload) : payload);
  if (header.versionMajor === 4) header.readInnerHeader(content, newContext());
  return { xml: new TextDecoder().decode(content.readBytesToEnd()), unprotect: await unprotector(header) };
}

/** Version 3 encrypts some known bytes, and then blocks that each have a hash. */
async function openVersion3(file: BinaryStream, header: KdbxHeader, seeded: Uint8Array): Promise<ArrayBuffer> {
  const plain = await decrypt(header, seeded, file.readBytesToEnd());
  const start = required(header.streamStartBytes);
  if (!arrayBufferEquals(plain.slice(0, start.byteLength), start)) throw wrongPassword();
  return HashedBlockTransform.decrypt(plain.slice(start.byteLength));
}

/** Version 4 signs the header and each block of ciphertext. */
async function openVersion4(file: BinaryStream, header: KdbxHeader, seeded: Uint8Array): Promise<ArrayBuffer> {
  const hmacKey = await CryptoEngine.sha512(concatBytes([seeded, Uint8Array.of(1)]).buffer);
  const headerKey = await HmacBlockTransform.getHmacKey(hmacKey, HEADER_BLOCK);
  const expected = await CryptoEngine.hmacSha256(headerKey, bytesOfHeader(file, header));
  const signature = file.readBytes(expected.byteLength);
  if (signature.byteLength < expected.byteLength) throw damaged();
  if (!arrayBufferEquals(signature, expected)) throw wrongPassword();
  return decrypt(header, seeded, await HmacBlockTransform.decrypt(file.readBytesToEnd(), hmacKey));
}

async function decrypt(header: KdbxHeader, seeded: Uint8Array, data: ArrayBuffer): Promise<ArrayBuffer> {
  const key = await CryptoEngine.sha256(arrayToBuffer(seeded));
  const iv = required(header.encryptionIV);
  if (header.dataCipherUuid?.id === CipherId.ChaCha20) return CryptoEngine.chacha20(data, key, iv);
  const aes = CryptoEngine.createAesCbc();
  await aes.importKey(key);
  return aes.decrypt(data, iv);
}

function gunzip(compressed: Uint8Array): Uint8Array {
  const pieces: Uint8Array[] = [];
  let size = 0;
  const stream = new Gunzip((piece) => {
    size += piece.length;
    pieces.push(piece);
  });
  for (let at = 0; at < compressed.length; at += GZIP_PIECE_BYTES) {
    stream.push(compressed.subarray(at, at + GZIP_PIECE_BYTES), at + GZIP_PIECE_BYTES >= compressed.length);
    if (size > FILE_LIMITS.bytes) {
      throw new UnreadableFile(`Unzipped, the database is over ${FILE_LIMITS.bytes / 2 ** 20} MiB. Split it.`);
    }
  }
  return concatBytes(pieces);
}

/** Inside the XML, the protected values are encrypted once more: all with one stream, in the order of the file. */
async function unprotector(header: KdbxHeader): Promise<(value: string) => string> {
  const algorithm = header.crsAlgorithm;
  if (algorithm !== CrsAlgorithm.Salsa20 && algorithm !== CrsAlgorithm.ChaCha20) {
    throw unsupported("an outdated protection of its values");
  }
  const stream = await kdbxweb.ProtectSaltGenerator.create(required(header.protectedStreamKey), algorithm);
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

  return (value) => {
    try {
      const encrypted = fromBase64(value.trim());
      const plain = new kdbxweb.ProtectedValue(encrypted.buffer, stream.getSalt(encrypted.length));
      return decoder.decode(plain.getBinary());
    } catch {
      throw damaged();
    }
  };
}

function required<Value>(value: Value | undefined): Value {
  if (value === undefined) throw damaged();
  return value;
}

/** Puts kdbxweb's errors in the user's words. Where a file ends too soon, it throws a plain RangeError. */
function refuse(error: unknown): never {
  if (error instanceof UnreadableFile) throw error;
  // kdbxweb throws this for a number of rounds or bytes that JavaScript cannot hold.
  if (error instanceof Error && error.message === "too large number") throw tooCostly();
  if (!(error instanceof kdbxweb.KdbxError)) throw damaged();
  if (error.code === ErrorCodes.InvalidKey) throw wrongPassword();
  if (error.code === ErrorCodes.InvalidVersion) throw unsupported("a version of the format other than 3.1, 4 or 4.1");
  throw damaged();
}

function damaged(): UnreadableFile {
  return new UnreadableFile("The KeePass database is damaged or cut short. Try another copy of it.");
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
