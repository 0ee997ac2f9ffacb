// The messages with which a Postgres connection begins. After them, the relay reads nothing.
import type { Socket } from "node:net";
import { noteLine } from "../../framework/output.ts";
import { readExactly, readSized, uint32 } from "./read.ts";

/** A connection's first message has no type. It starts with the protocol's version, or with one of these codes. */
export const VERSION_3_0 = 3 << 16;
export const CANCEL_REQUEST = 80877102;
export const SSL_REQUEST = 80877103;
export const GSS_REQUEST = 80877104;

/** What a message of type R asks for, or says. */
export const AUTH = { ok: 0, clearText: 3, md5: 5, sasl: 10, saslContinue: 11, saslFinal: 12 } as const;

/** Postgres takes no longer first message, and those of a login are all shorter. */
const MAX_BYTES = 10_000;

export interface Message {
  type: string;
  body: Buffer;
}

export function readFirstMessage(socket: Socket): Promise<Buffer> {
  return readSized(socket, MAX_BYTES, true);
}

export async function readMessage(socket: Socket): Promise<Message> {
  const type = (await readExactly(socket, 1)).toString("latin1");
  return { type, body: await readSized(socket, MAX_BYTES, true) };
}

/** A number takes four bytes, and a text ends in a zero. A connection's first message has an empty `type`. */
export function message(type: string, ...parts: (number | string | Buffer)[]): Buffer {
  const encoded = parts.map((part) => {
    if (typeof part === "number") return uint32(part);
    return typeof part === "string" ? Buffer.from(`${part}\0`) : part;
  });
  const body = Buffer.concat(encoded);
  return Buffer.concat([Buffer.from(type), uint32(body.length + 4), body]);
}

export function textsIn(body: Buffer): string[] {
  return body.toString().split("\0");
}

/** The code says that the server rejected the connection. With that of a wrong password, psql would prompt for one. */
export function fatalError(text: string): Buffer {
  return message("E", "SFATAL", "VFATAL", "C08004", `M${noteLine(text)}`, "");
}
