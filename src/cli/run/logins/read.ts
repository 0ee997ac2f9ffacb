// Reads a socket a message at a time. What follows the last message stays in the socket, so that it can then be piped.
import type { Socket } from "node:net";

export class Closed extends Error {}

/** Throws `Closed` if the socket ends first. */
export async function readExactly(socket: Socket, length: number): Promise<Buffer> {
  if (length === 0) return Buffer.alloc(0);
  for (;;) {
    const bytes: Buffer | null = socket.read(length);
    if (bytes?.length === length) return bytes;
    if (bytes || socket.destroyed || socket.readableEnded) throw socket.errored ?? new Closed();
    await nextEvent(socket);
  }
}

function nextEvent(socket: Socket): Promise<void> {
  const events = ["readable", "end", "close"];
  return new Promise((resolve) => {
    function wake(): void {
      for (const event of events) socket.off(event, wake);
      resolve();
    }
    for (const event of events) socket.on(event, wake);
  });
}

/** Reads a length of four bytes, and then that much. Postgres counts those four in the length, and SSH does not. */
export async function readSized(socket: Socket, maxBytes: number, countsItself = false): Promise<Buffer> {
  const length = (await readExactly(socket, 4)).readUInt32BE() - (countsItself ? 4 : 0);
  if (length < 0 || length > maxBytes) throw new Closed();
  return readExactly(socket, length);
}

export function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
