// Checks a git push against the entry's `git` rule. A push starts with its ref updates and then any options, as pkt-lines,
// and the pack follows. Nothing goes upstream unless all of them are allowed. See gitprotocol-pack(5).

import { matchesGlob } from "../../protocol/broker/path-patterns.ts";
import { type Bytes, concatBytes, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { AskRule, Broker } from "../../protocol/wire/entries.ts";
import { pushNotAllowed } from "./git-request.ts";
import { BAND, FLUSH, inBand, LENGTH_BYTES, pktLine, prefixOf, readSection } from "./pkt-line.ts";
import type { RequestBody } from "./request-body.ts";

/** Each ref and option costs the vault a lookup or a line of its report, and the owner must be able to read them all. */
const MAX_REFS = 10_000;
const MAX_OPTIONS = 100;
/** A reason may quote all of a rule's patterns, so a report gives one only for this many refs. */
const MAX_REASONS = 100;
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
  updates: RefUpdate[];
  /** What `git push -o` gave. A server may take one as an order, such as to merge. */
  options: string[];
  /** Those that the rule does not list. They need a tap. */
  unlistedRefs: string[];
  unlistedOptions: string[];
}

/** git shows nothing of an HTTP error at this point, so this refusal comes with a report in git's own protocol. */
export class PushRefused extends VaultError {
  readonly report: Bytes;

  constructor({ code, message, details }: VaultError, report: Bytes) {
    super(code, message, details);
    this.report = report;
  }
}

/** Returns if the push needs no tap or the owner has granted it, and throws if not. */
export type AskForPush = (push: Push) => Promise<void>;

type GitRule = NonNullable<Broker["git"]>;

export async function checkPush(body: RequestBody, headers: Headers, rule: GitRule, ask: AskForPush): Promise<Push> {
  if (headers.has("Content-Encoding")) throw unreadable();
  const commands = sectionAt(body, 0);
  const updates = commands.lines.filter((line) => !SHALLOW.test(line)).map(parseUpdate);
  const options = [...optionsAt(body, commands.end), ...updates.flatMap(optionsInRef)];
  if (updates.length > MAX_REFS || options.length > MAX_OPTIONS) throw tooMany();
  const push: Push = {
    updates: updates.map(({ ref, old, new: newId }) => ({ ref, old, new: newId })),
    options,
    unlistedRefs: updates.map(({ ref }) => ref).filter((ref) => !isListed(ref, rule.push)),
    unlistedOptions: options.filter((option) => !isListed(option, rule.push_options)),
  };

  const refusal = await refusalOf(updates, push, rule, ask);
  if (!refusal) return push;
  if (body.rest) await discard(body.rest);
  throw refusal;
}

/** Checks the ref that Git LFS names ahead of an upload. Returns the rule under which the upload needs a tap, if it does. */
export function checkLfsUpload(path: string, ref: string | undefined, rule: GitRule): AskRule[] {
  if (isListed(ref ?? "", rule.push)) return [];
  if (rule.ask) return [{ methods: ["POST"], paths: [path] }];
  throw pushNotAllowed(`Covault allows pushes only to ${rule.push?.join(", ")}, so nothing was uploaded.`);
}

function sectionAt({ start, rest }: RequestBody, offset: number): { lines: string[]; end: number } {
  const { lines, end } = readSection(start, offset) ?? {};
  // The next section must begin within the start too, or it could not be told from the pack.
  const isCut = lines && rest && (end === undefined || end + LENGTH_BYTES > start.length);
  if (isCut) throw tooMany();
  if (!lines || end === undefined || prefixOf(start.subarray(end - LENGTH_BYTES)) !== "0000") throw unreadable();
  return { lines, end };
}

/** Whatever stands between the updates and the pack counts as options, whether or not the client announced any. */
function optionsAt(body: RequestBody, offset: number): string[] {
  const isPackAt = (at: number): boolean => ["PACK", ""].includes(prefixOf(body.start.subarray(at)));
  if (isPackAt(offset)) return [];
  const { lines, end } = sectionAt(body, offset);
  if (!isPackAt(end)) throw unreadable();
  return lines.map((line) => line.replace(/\n$/, ""));
}

/** Gerrit also takes options at the end of a ref, as in `refs/for/main%submit`. */
function optionsInRef({ ref }: Update): string[] {
  return /^refs\/for\/[^%]*%(.*)$/s.exec(ref)?.[1]?.split(",") ?? [];
}

async function refusalOf(
  updates: Update[],
  push: Push,
  rule: GitRule,
  ask: AskForPush,
): Promise<PushRefused | undefined> {
  const optionsProblem = problemWithOptions(push, rule);
  const refused = updates.find((update) => problemWith(update, rule));
  const problem = refused ? problemWith(refused, rule) : optionsProblem;
  if (problem) {
    const report = reportOf(updates, (update) => problemWith(update, rule) ?? optionsProblem);
    return new PushRefused(pushNotAllowed(`${problem}, so nothing was pushed.`), report);
  }

  try {
    await ask(push);
    return undefined;
  } catch (error) {
    if (!(error instanceof VaultError)) throw error;
    const oneLine = `Covault: ${error.message.replace(/\p{Cc}+/gu, " ")}`;
    const report = reportOf(updates, () => oneLine);
    return new PushRefused(error, report);
  }
}

function parseUpdate(line: string): Update {
  const [, old, newId, ref, capabilities = ""] = UPDATE.exec(line) ?? [];
  if (old === undefined || newId === undefined || ref === undefined) throw unreadable();
  return { ref, old, new: newId, isDelete: /^0+$/.test(newId), capabilities: capabilities.split(" ") };
}

function tooMany(): VaultError {
  return pushNotAllowed("This push has too many refs or options to check. Push them in parts.");
}

function unreadable(): VaultError {
  return pushNotAllowed("The refs of this push cannot be read. A signed or compressed push cannot be brokered.");
}

function problemWith({ ref, isDelete }: Update, rule: GitRule): string | undefined {
  if (isDelete) return "Covault never lets a ref be deleted";
  if (MALFORMED_REF.test(ref) || !ref.startsWith("refs/")) return "Covault allows no ref of this form";
  if (rule.ask || isListed(ref, rule.push)) return undefined;
  return `Covault allows pushes only to ${rule.push?.join(", ")}`;
}

function problemWithOptions({ unlistedOptions }: Push, { ask, push_options }: GitRule): string | undefined {
  if (ask || unlistedOptions.length === 0) return undefined;
  if (!push_options?.length) return "Covault allows no push options";
  return `Covault allows only the push options ${push_options.join(", ")}`;
}

/** As in a refspec, `*` stands for any text, slashes included. */
function isListed(text: string, patterns: readonly string[] = []): boolean {
  return patterns.some((pattern) => matchesGlob(text, pattern));
}

function reportOf(updates: readonly Update[], reasonFor: (update: Update) => string | undefined): Bytes {
  let reasons = 0;
  const results = updates.map((update) => {
    const reason = reasons < MAX_REASONS ? reasonFor(update) : undefined;
    if (reason) reasons++;
    return `ng ${update.ref} ${reason ?? "Covault refused another ref of this push"}\n`;
  });
  const lines = ["unpack ok\n", ...results].map((line) => pktLine(toUtf8(line)));
  const status = concatBytes([...lines, FLUSH]);
  const usesBands = updates[0]?.capabilities.some((name) => name.startsWith("side-band"));
  return usesBands ? concatBytes([...inBand(BAND.data, status), FLUSH]) : status;
}

async function discard(rest: ReadableStream<Uint8Array>): Promise<void> {
  const reader = rest.getReader();
  let discarded = 0;
  while (discarded < MAX_DISCARDED_BYTES) {
    const chunk = await reader.read().catch(() => undefined);
    if (!chunk?.value) return;
    discarded += chunk.value.length;
  }
}
