// Connects to a Postgres server with the TLS that the entry's URL asks for. Each sslmode means what it does to libpq.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { connect, isIP, type Socket } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { type ConnectionOptions, checkServerIdentity, connect as connectTls, type TLSSocket } from "node:tls";
import { type PostgresUrl, requiresTls } from "../../../protocol/logins/postgres-url.ts";
import { message, SSL_REQUEST } from "./postgres-messages.ts";
import { readExactly } from "./read.ts";

/** Its message is for the user. */
export class LoginFailed extends Error {}

/** The server has this long for each step of a login. */
const TIMEOUT_MS = 30_000;
/** Node would give up on each of a name's addresses after a quarter of a second, which is too soon for a distant server. */
const TCP = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000, autoSelectFamilyAttemptTimeout: 2000 };

/** The connection ends when `signal` aborts. */
export async function connectTo(url: PostgresUrl, signal: AbortSignal): Promise<Socket> {
  const { host, port, sslmode } = url;
  const plain = watched(connect({ host, port, ...TCP }), signal);
  await once(plain, "connect", { signal });
  if (sslmode === "disable") return plain;

  plain.write(message("", SSL_REQUEST));
  const answer = (await readExactly(plain, 1)).toString("latin1");
  // More bytes would have come before the handshake, and so from anyone on the way.
  if (!["S", "N"].includes(answer) || plain.readableLength > 0)
    throw new LoginFailed("It does not answer as Postgres does.");
  if (answer === "N" && requiresTls(url))
    throw new LoginFailed(`It has no TLS, and the entry says sslmode=${sslmode}.`);
  if (answer === "N") return plain;

  plain.setTimeout(0);
  const servername = isIP(host) ? undefined : host;
  const secure = watched(connectTls({ socket: plain, host, servername, ...verificationFor(url) }), signal);
  await once(secure, "secureConnect", { signal });
  return secure;
}

function watched<Stream extends Socket>(socket: Stream, signal: AbortSignal): Stream {
  socket.setTimeout(TIMEOUT_MS, () => socket.destroy(new LoginFailed("It did not answer in time.")));
  signal.addEventListener("abort", () => socket.destroy());
  return socket.on("error", () => undefined);
}

function verificationFor(url: PostgresUrl): ConnectionOptions {
  if (!requiresTls(url)) return { rejectUnauthorized: false };
  const usualFile = join(homedir(), ".postgresql", "root.crt");
  const file = url.sslrootcert || (existsSync(usualFile) ? usualFile : undefined);
  if (!file && url.sslmode === "require") return { rejectUnauthorized: false };
  // Anyone can get a certificate from a public root, so with those the name is always checked.
  if (!file || file === "system") return { rejectUnauthorized: true };

  if (!existsSync(file)) throw new LoginFailed(`The root certificate ${file} is not on this machine.`);
  const checksName = url.sslmode === "verify-full";
  return {
    rejectUnauthorized: true,
    ca: readFileSync(file),
    checkServerIdentity: checksName ? checkServerIdentity : () => undefined,
  };
}

/** The object ids of RSA and ECDSA with each hash, and of the hash alone, which RSA-PSS names. SHA-1 counts as SHA-256. */
const HASHES = {
  sha512: /2a864886f70d01010d|2a8648ce3d040304|608648016503040203/,
  sha384: /2a864886f70d01010c|2a8648ce3d040303|608648016503040202/,
  sha256: /2a864886f70d0101(0b|05)|2a8648ce3d04(0302|01)|608648016503040201/,
};

/**
 * Hashes the server's certificate as channel binding asks (RFC 5929), with the hash that its signature uses.
 * A signature of Ed25519 has none. Doing without would let anyone on the way turn the binding off, by showing such a one.
 */
export function certificateHashOf(socket: TLSSocket): string {
  const certificate = socket.getPeerCertificate().raw;
  const signedPart = itemOf(itemOf(certificate).content);
  const algorithm = itemOf(signedPart.rest).content.toString("hex");
  const [hash] = Object.entries(HASHES).find(([, ids]) => ids.test(algorithm)) ?? [];
  if (hash) return createHash(hash).update(certificate).digest("base64");
  throw new LoginFailed("Its certificate cannot bind a login. If it is the right one, add channel_binding=disable.");
}

/** Splits off the first item of DER: a tag, a length, and that much content. A long length first says its own size. */
function itemOf(der: Buffer): { content: Buffer; rest: Buffer } {
  const first = der.readUInt8(1);
  const lengthBytes = first < 128 ? 0 : first - 128;
  const start = 2 + lengthBytes;
  const end = start + (lengthBytes === 0 ? first : der.readUIntBE(2, lengthBytes));
  return { content: der.subarray(start, end), rest: der.subarray(end) };
}
