// Checks the refs of a git push against the entry's `git.push`. A push starts with its ref updates, as pkt-lines, and the
// pack follows. So the updates are read first, and nothing goes upstream unless all are allowed. See gitprotocol-pack(5).

import { type Bytes, concatBytes, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import { pushNotAllowed } from "./git-request.ts";
import { BAND, declaredLength, FLUSH, inBand, LENGTH_BYTES, pktLine } from "./pkt-line.ts";

/** This is room for several thousand refs. */
const MAX_UPDATE_BYTES = 2 ** 20;
/** git shows a refusal only once it has sent its whole pack. Past this size, it sees a closed connection. */
const MAX_DISCARDED_BYTES = 2 ** 30;

/** The old id, the new id and the ref. The first update also lists the client's capabilities, after a NUL. */
const UPDATE = /^([0-9a-f]{40}|[0-9a-f]{64}) ([0-9a-f]{40}|[0-9a-f]{64}) ([^\0\n]+)(?:\0([^\n]*))?\n?$/;
const SHALLOW = /^shallow [0-9a-f]{40,64}\n?$/;
/** What git-check-ref-format(1) forbids. A server that resolved `..` would otherwise update another ref. */
const MALFORMED_REF = /[\p{Cc} ~^:?*[\\]|\.\.|\/[./]|@\{|[./]$/u;

export interface RefUpdate {
  ref: string;
  old: string;
  new: string;
}

interface Update extends RefUpdate {
  isDelete: boolean;
  capabilities: string[];
}

export interface Push {
  /** Empty for the probe that git sends ahead of a large push. */
  refs: string[];
  /** The whole body, including what was read to check it. */
  body: ReadableStream<Uint8Array>;
}

/** git shows nothing of an HTTP error at this point, so this refusal comes with a report in git's own protocol. */
export class PushRefused extends VaultError {
  readonly report: Bytes;

  constructor({ code, message, details }: VaultError, report: Bytes) {
    super(code, message, details);
    this.report = report;
  }
}

/** Returns if the owner has granted this push, and throws if not. */
export type AskForPush = (updates: RefUpdate[], unlistedRefs: string[]) => Promise<void>;

type GitRule = NonNullable<Broker["git"]>;

export async function checkPush({ body, headers }: Request, rule: GitRule, ask: AskForPush): Promise<Push> {
  if (!body || headers.has("Content-Encoding")) throw unreadable();
  const reader = body.getReader();
  try {
    const { lines, bytesRead } = await readFirstSection(reader);
    const updates = lines.filter((line) => !SHALLOW.test(line)).map(parseUpdate);
    const refusal = await refusalOf(updates, rule, ask);
    if (refusal) {
      await discardRest(reader);
      throw refusal;
    }
    return { refs: updates.map(({ ref }) => ref), body: rejoined(bytesRead, reader) };
  } catch (error) {
    reader.releaseLock();
    throw error;
  }
}

async function refusalOf(updates: readonly Update[], rule: GitRule, ask: AskForPush): Promise<PushRefused | undefined> {
  const problems = updates.map((update) => problemWith(update, rule));
  const problem = problems.find((one) => one !== undefined);
  if (problem)
    return new PushRefused(pushNotAllowed(`${problem}, so nothing was pushed.`), reportOf(updates, problems));

  const unlistedRefs = updates.map(({ ref }) => ref).filter((ref) => !isListed(ref, rule));
  if (unlistedRefs.length === 0) return undefined;
  try {
    await ask(
      updates.map(({ ref, old, new: newId }) => ({ ref, old, new: newId })),
      unlistedRefs,
    );
    return undefined;
  } catch (error) {
    if (!(error instanceof VaultError)) throw error;
    const oneLine = `Covault: ${error.message.replace(/\p{Cc}+/gu, " ")}`;
    return new PushRefused(
      error,
      reportOf(
        updates,
        updates.map(() => oneLine),
      ),
    );
  }
}

type Reader = ReadableStreamDefaultReader<Uint8Array>;

/** Reads the lines up to the first flush. `bytesRead` may go on past it. */
async function readFirstSection(reader: Reader): Promise<{ lines: string[]; bytesRead: Uint8Array[] }> {
  const bytesRead: Uint8Array[] = [];
  let unparsed: Uint8Array = new Uint8Array();
  async function take(count: number): Promise<Uint8Array> {
    while (unparsed.length < count) {
      const chunk = await reader.read().catch(() => undefined);
      if (!chunk?.value) throw unreadable();
      bytesRead.push(chunk.value);
      unparsed = concatBytes([unparsed, chunk.value]);
    }
    const taken = unparsed.subarray(0, count);
    unparsed = unparsed.subarray(count);
    return taken;
  }

  const lines: string[] = [];
  let size = 0;
  while (size <= MAX_UPDATE_BYTES) {
    const length = declaredLength(await take(LENGTH_BYTES));
    if (length === 0) return { lines, bytesRead };
    if (length === undefined || length <= LENGTH_BYTES) throw unreadable();
    lines.push(new TextDecoder("utf-8", { ignoreBOM: true, fatal: false }).decode(await take(length - LENGTH_BYTES)));
    size += length;
  }
  throw pushNotAllowed("This push updates too many refs to check. Push them in parts.");
}

function parseUpdate(line: string): Update {
  const [, old, newId, ref, capabilities = ""] = UPDATE.exec(line) ?? [];
  if (old === undefined || newId === undefined || ref === undefined) throw unreadable();
  return { ref, old, new: newId, isDelete: /^0+$/.test(newId), capabilities: capabilities.split(" ") };
}

function unreadable(): VaultError {
  return pushNotAllowed("The refs of this push cannot be read. A signed or compressed push cannot be brokered.");
}

function problemWith({ ref, isDelete }: Update, rule: GitRule): string | undefined {
  if (isDelete) return "Covault never lets a ref be deleted";
  if (MALFORMED_REF.test(ref) || !ref.startsWith("refs/")) return "Covault allows no ref of this form";
  if (rule.ask || isListed(ref, rule)) return undefined;
  return `Covault allows pushes only to ${rule.push?.join(", ")}`;
}

function isListed(ref: string, { push = [] }: GitRule): boolean {
  return push.some((pattern) => matchesGlob(ref, pattern));
}

/** As in a refspec, `*` stands for any text, slashes included. */
function matchesGlob(text: string, pattern: string): boolean {
  const [first = "", ...middle] = pattern.split("*");
  const last = middle.pop();
  if (last === undefined) return text === pattern;
  if (!text.startsWith(first)) return false;
  let position = first.length;
  for (const part of middle) {
    const found = text.indexOf(part, position);
    if (found < 0) return false;
    position = found + part.length;
  }
  return text.slice(position).endsWith(last);
}

function reportOf(updates: readonly Update[], problems: readonly (string | undefined)[]): Bytes {
  const results = updates.map(
    ({ ref }, i) => `ng ${ref} ${problems[i] ?? "Covault refused another ref of this push"}\n`,
  );
  const lines = ["unpack ok\n", ...results].map((line) => pktLine(toUtf8(line)));
  const status = concatBytes([...lines, FLUSH]);
  const usesBands = updates[0]?.capabilities.some((name) => name.startsWith("side-band"));
  return usesBands ? concatBytes([...inBand(BAND.data, status), FLUSH]) : status;
}

async function discardRest(reader: Reader): Promise<void> {
  let discarded = 0;
  while (discarded < MAX_DISCARDED_BYTES) {
    const chunk = await reader.read().catch(() => undefined);
    if (!chunk?.value) return;
    discarded += chunk.value.length;
  }
}

function rejoined(bytesRead: Uint8Array[], reader: Reader): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start: (controller) => controller.enqueue(concatBytes(bytesRead)),
    async pull(controller) {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: (reason) => reader.cancel(reason),
  });
}
