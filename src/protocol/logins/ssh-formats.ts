// SSH's binary formats: keys and signatures (RFC 4253), the request to log in (RFC 4252), and OpenSSH's private key file.

import * as P from "micro-packed";
import { type Bytes, fromBase64, toBase64 } from "../bytes.ts";

/** SSH puts a length before each text and each run of bytes. A large number is a run of bytes too. */
export const text = P.string(P.U32BE);
export const bytes = P.bytes(P.U32BE) as P.CoderType<Bytes>;
const rest = P.bytes(null) as P.CoderType<Bytes>;

/** Returns undefined unless all of the data has this format. */
export function tryDecode<Value>(format: P.CoderType<Value>, data: Uint8Array): Value | undefined {
  try {
    return format.decode(data);
  } catch {
    return undefined;
  }
}

/** The parts of an Ed25519 key are its point, of an ECDSA key its curve and point, and of an RSA key e and n. */
export const PublicKey = P.struct({ type: text, parts: P.array(null, bytes) });
export const Signature = P.struct({ algorithm: text, value: bytes });
export const EcdsaSignature = P.tuple([bytes, bytes]);

const Certificate = P.struct({ type: text, nonce: bytes, first: bytes, second: rest });
const FirstPart = P.struct({ part: bytes, rest });
const CERTIFICATE_SUFFIX = "-cert-v01@openssh.com";

/** A server may show its key inside a certificate. This returns the key itself, and anything else as it is. */
export function withoutCertificate(key: Bytes): Bytes {
  const certificate = tryDecode(Certificate, key);
  if (!certificate?.type.endsWith(CERTIFICATE_SUFFIX)) return key;
  const type = certificate.type.replace(CERTIFICATE_SUFFIX, "");
  const second = type === "ssh-ed25519" ? undefined : tryDecode(FirstPart, certificate.second)?.part;
  return PublicKey.encode({ type, parts: second ? [certificate.first, second] : [certificate.first] }) as Bytes;
}

export const PLAIN_METHOD = "publickey";
/** With this method, the request also names the server's key. */
export const HOST_BOUND_METHOD = "publickey-hostbound-v00@openssh.com";
const USERAUTH_REQUEST = 50;

/** What a client signs to log in. `hostKey` is empty, unless the method is bound to the host. */
export const LoginRequest = P.struct({
  sessionId: bytes,
  message: P.magic(P.U8, USERAUTH_REQUEST),
  user: text,
  service: P.magic(text, "ssh-connection"),
  method: text,
  hasSignature: P.magic(P.bool, true),
  algorithm: text,
  key: bytes,
  hostKey: P.array(null, bytes),
});

const Ed25519Parts = P.struct({ point: bytes, seedAndPoint: bytes });
const RsaParts = P.struct({ n: bytes, e: bytes, d: bytes, qi: bytes, p: bytes, q: bytes });
const PrivateKey = P.tag(text, { "ssh-ed25519": Ed25519Parts, "ssh-rsa": RsaParts });
export type PrivateKey = P.UnwrapCoder<typeof PrivateKey>;

const FILE_BLOCK_BYTES = 8;
const PrivateKeyFile = P.struct({
  magic: P.magicBytes("openssh-key-v1\0"),
  cipher: P.magic(text, "none"),
  kdf: P.magic(text, "none"),
  kdfOptions: P.magic(text, ""),
  count: P.magic(P.U32BE, 1),
  publicKey: bytes,
  // The check is one number, twice. It tells a wrong passphrase, and these files have none.
  secret: P.prefix(P.U32BE, P.struct({ check: P.bytes(8), key: PrivateKey, comment: bytes, padding: rest })),
});
const BEGIN = "-----BEGIN OPENSSH PRIVATE KEY-----";
const END = "-----END OPENSSH PRIVATE KEY-----";

/** Returns undefined unless this is an Ed25519 or RSA key in OpenSSH's format, with no passphrase. */
export function readPrivateKey(file: string): PrivateKey | undefined {
  const trimmed = file.trim();
  if (!trimmed.startsWith(BEGIN) || !trimmed.endsWith(END)) return undefined;
  try {
    const base64 = trimmed.slice(BEGIN.length, -END.length).replace(/\s/g, "");
    return PrivateKeyFile.decode(fromBase64(base64)).secret.key;
  } catch {
    return undefined;
  }
}

export function writePrivateKey(key: PrivateKey): string {
  const unpadded = PrivateKey.encode(key).length + bytes.encode(new Uint8Array()).length;
  const padding = Uint8Array.from({ length: -unpadded & (FILE_BLOCK_BYTES - 1) }, (_, i) => i + 1);
  const secret = { check: new Uint8Array(8), key, comment: new Uint8Array(), padding };
  const base64 = toBase64(PrivateKeyFile.encode({ publicKey: publicHalfOf(key), secret }));
  return [BEGIN, ...(base64.match(/.{1,70}/g) ?? []), END, ""].join("\n");
}

export function publicHalfOf({ TAG: type, data }: PrivateKey): Bytes {
  return PublicKey.encode({ type, parts: "point" in data ? [data.point] : [data.e, data.n] }) as Bytes;
}
