// Follows the command's output as we copy it to the terminal, to know when and how a notice of ours can be shown.

// biome-ignore-start lint/suspicious/noControlCharactersInRegex: these match escape sequences.
/** A program turns on the alternate screen or bracketed paste when it takes the terminal over. `h` is on, `l` off. */
const TAKEOVER = /\x1b\[\?(47|1047|1049|2004)([hl])/g;
/** The start of a control sequence such as a colour, of a string such as a title, or of any other escape sequence. */
const UNFINISHED_SEQUENCE = /\x1b(\[[ -?]*|[\]PX^_][^\x07\x1b]*|[ -/]*)$/;
// biome-ignore-end lint/suspicious/noControlCharactersInRegex: these match escape sequences.

/** The first bytes of a UTF-8 character that has two, three or four. */
const UNFINISHED_CHARACTER = /([\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})$/;

/** The start of a sequence says how it will end, so the rest of a long one, such as an image, need not be kept. */
const KEPT_BYTES = 16;

/** A command may never finish its sequence. The user must still get the notice. */
const LONGEST_WAIT_MS = 2000;

const ESCAPE = "\x1b";
/** It ends a sequence of any kind, and does nothing else. */
const STRING_TERMINATOR = "\x1b\\";

export class Screen {
  /** Whether the command is on a pseudo-terminal. Ours is then always raw, so only the output shows what it is doing. */
  hasPseudoTerminal = false;
  readonly #takeoverModes = new Set<string>();
  /** The escape sequence or character that the output so far stops in the middle of, with one letter for each byte. */
  #unfinished = "";
  readonly #waiting: (() => void)[] = [];
  #deadline: NodeJS.Timeout | undefined;
  readonly #writeToTerminal: (text: string) => void;

  constructor(writeToTerminal: (text: string) => void) {
    this.#writeToTerminal = writeToTerminal;
  }

  /** Whether the output says that the command draws the whole terminal, as an editor does. */
  get isTakenOver(): boolean {
    return this.#takeoverModes.size > 0;
  }

  /** Takes each piece of output once it is written. That is after the masker, which may hold a sequence's end back. */
  follow(bytes: Uint8Array): void {
    const text = this.#unfinished + Buffer.from(bytes).toString("latin1");
    for (const [, mode = "", setting] of text.matchAll(TAKEOVER)) {
      if (setting === "h") this.#takeoverModes.add(mode);
      else this.#takeoverModes.delete(mode);
    }
    const unfinished = UNFINISHED_SEQUENCE.exec(text) ?? UNFINISHED_CHARACTER.exec(text);
    this.#unfinished = unfinished?.[0].slice(0, KEPT_BYTES) ?? "";
    if (!this.#unfinished) this.#runWaiting();
  }

  /** Calls `write` as soon as what it writes would not land inside a sequence or a character. Calls keep their order. */
  whenClear(write: () => void): void {
    this.#waiting.push(write);
    if (this.#unfinished) this.#deadline ??= setTimeout(() => this.stopWaiting(), LONGEST_WAIT_MS).unref();
    else this.#runWaiting();
  }

  /** Makes the calls that are waiting now. A sequence that is in their way is ended first, or it would swallow them. */
  stopWaiting(): void {
    if (this.#waiting.length === 0) return;
    if (this.#unfinished.startsWith(ESCAPE)) this.#writeToTerminal(STRING_TERMINATOR);
    this.#unfinished = "";
    this.#runWaiting();
  }

  #runWaiting(): void {
    clearTimeout(this.#deadline);
    this.#deadline = undefined;
    for (const write of this.#waiting.splice(0)) write();
  }
}

/** A process has one terminal. */
export const screen: Screen = new Screen((text) => process.stderr.write(text));
