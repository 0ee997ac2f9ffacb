// Cuts a stream of bytes into blocks of text that overlap, so that neither a large file nor a long line is held whole.
import { utf16Order } from "../../importers/text.ts";

export interface Block {
  text: string;
  /** The line of the file on which the text starts. */
  line: number;
  startsFile: boolean;
  endsFile: boolean;
}

export class BinaryFile extends Error {}

const BLOCK_CHARS = 32 * 1024;
/** As for git, a file is binary if it has a NUL this near its start. */
const SNIFFED_CHARS = 8000;

/** Any piece of up to `overlap` characters lies whole in at least one block. */
export async function* blocksOf(
  chunks: AsyncIterable<Uint8Array>,
  overlap: number,
  blockChars = Math.max(BLOCK_CHARS, 4 * overlap),
): AsyncGenerator<Block> {
  let held = "";
  let line = 1;
  let startsFile = true;
  for await (const text of decode(chunks)) {
    held += text;
    while (held.length > blockChars + overlap) {
      yield { text: held.slice(0, blockChars + overlap), line, startsFile, endsFile: false };
      line += held.slice(0, blockChars).split("\n").length - 1;
      held = held.slice(blockChars);
      startsFile = false;
    }
  }
  yield { text: held, line, startsFile, endsFile: true };
}

async function* decode(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (const chunk of chunks) {
    const isFirst = decoder === undefined;
    decoder ??= new TextDecoder(utf16Order(chunk) ?? "utf-8");
    const text = decoder.decode(chunk, { stream: true });
    if (isFirst && text.slice(0, SNIFFED_CHARS).includes("\0")) throw new BinaryFile();
    yield text;
  }
}
