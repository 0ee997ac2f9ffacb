// SSH's formats, written from RFC 4251, 4252 and 8709 and OpenSSH's PROTOCOL.key, and not with the vault's code.
import { generateKeyPairSync, randomBytes, sign, verify } from "node:crypto";

const uint32 = (number) => Buffer.from([number >>> 24, number >>> 16, number >>> 8, number]);
export const strings = (...parts) =>
  Buffer.concat(parts.flatMap((part) => [uint32(Buffer.byteLength(part)), Buffer.from(part)]));

export function newSshKey() {
  const pair = generateKeyPairSync("ed25519");
  const { x, d } = pair.privateKey.export({ format: "jwk" });
  const point = Buffer.from(x, "base64url");
  const blob = strings("ssh-ed25519", point);
  const parts = strings(Buffer.concat([Buffer.from(d, "base64url"), point]), "");
  const secret = Buffer.concat([uint32(7), uint32(7), blob, parts, Buffer.from([1, 2, 3, 4, 5])]);
  const file = Buffer.concat([
    Buffer.from("openssh-key-v1\0"),
    strings("none", "none", ""),
    uint32(1),
    strings(blob, secret),
  ]);
  return {
    blob,
    line: `ssh-ed25519 ${blob.toString("base64")}`,
    file: `-----BEGIN OPENSSH PRIVATE KEY-----\n${file.toString("base64")}\n-----END OPENSSH PRIVATE KEY-----\n`,
    sign: (data) => strings("ssh-ed25519", sign(null, data, pair.privateKey)),
    hasSigned: (data, signature) => verify(null, data, pair.publicKey, signature.subarray(-64)),
  };
}

/** Returns the body that asks the vault to sign a login with `key` to `host`. Each option changes one part of it. */
export function sshChallenge(key, host, options = {}) {
  const { user = "deploy", service = "ssh-connection", method = "publickey", algorithm = "ssh-ed25519" } = options;
  const id = randomBytes(32);
  const { requestId = id, signer = host, after = Buffer.alloc(0), is_forwarded = false } = options;
  const request = [strings(requestId), Buffer.from([50]), strings(user, service, method), Buffer.from([1])];
  const data = Buffer.concat([...request, strings(algorithm, key.blob), after]).toString("base64");
  const [host_key, signature] = [host.blob, signer.sign(id)].map((bytes) => bytes.toString("base64"));
  return { auth: "ssh", data, session: { host_key, id: id.toString("base64"), signature, is_forwarded } };
}
