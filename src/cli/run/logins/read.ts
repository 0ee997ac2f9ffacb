// Reads a socket a message at a time. What follows the last message stays in the socket, so that it can then be piped.
import type { Socket } from "node:net";

export class Closed extends Error {}

/** Throws `Closed` if the socket ends first. */
export function readExactly(socket: Socket, length: number): Promise<Buffer> {
  const events = ["readable", "end", "close"];
  return new Promise((resolve, reject) => {
    function tryToRead(): void {
      const bytes: Buffer | null = length === 0 ? Buffer.alloc(0) : socket.read(length);
      if (!bytes && !socket.destroyed && !socket.readableEnded) return;
      for (const event of events) socket.off(event, tryToRead);
      if (bytes?.length === length) resolve(bytes);
      else reject(socket.errored ?? new Closed());
    }
    // The listener stays for the whole wait. Each new one would be told at once of the part that has come, without end.
    for (const event of events) socket.on(event, tryToRead);
    tryToRead();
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
