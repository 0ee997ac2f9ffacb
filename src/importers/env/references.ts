// Rewrites a .env file with references in place of its secrets. Its order, remarks and plain settings stay as they are.
import { MIN_MASKED_CHARS } from "../../protocol/mask/masker.ts";
import { isPlainSetting, looksLikeKey } from "../../protocol/plain-settings.ts";
import { type Assignment, parseDotenv, variablesOf } from "./dotenv.ts";

/** A reference of any kind as the whole value, or one in braces inside a longer value. */
const REFERENCE = /^cvt(\+[a-z]+)?:\/\/|\{\{[ \t]*cvt:\/\//;
/** An assignment that has been made into a remark. The groups are all that leads to the value, the name, and the value. */
const REMARKED_ASSIGNMENT = /^(#[#\s]*(?:export\s+)?([\w.-]+)\s*=\s*)(.*)$/;
const REMOVED = "[removed]";

export interface Rewritten {
  text: string;
  /** The lines on which something that looked like a secret was taken out of a remark. */
  clearedLines: number[];
}

export function holdsReference(value: string): boolean {
  return REFERENCE.test(value);
}

export function holdsSecret({ name, value }: Pick<Assignment, "name" | "value">): boolean {
  return !holdsReference(value) && !isPlainSetting(name, value);
}

/** `referenceFor` is asked for each variable that holds a secret. `gap` goes between its answer and a remark that touches it. */
export function envFileWithReferences(
  text: string,
  referenceFor: (variable: string, assignment: Assignment) => string,
  gap = " ",
): Rewritten {
  const { assignments } = parseDotenv(text);
  const secrets = assignments.filter(holdsSecret).map(({ value }) => value);
  const rewritten: Rewritten = { text: "", clearedLines: [] };

  /** Copies what lies between two values. Any # there starts a remark. */
  function copyBetween(start: number, end: number): void {
    rewritten.text += text.slice(start, end).replace(/#.*/g, (remark, offset: number) => {
      const cleared = withoutSecrets(remark, secrets);
      if (cleared !== remark) rewritten.clearedLines.push(text.slice(0, start + offset).split("\n").length);
      return cleared;
    });
  }

  let at = 0;
  for (const assignment of assignments) {
    const { name, start, end } = assignment;
    copyBetween(at, start);
    rewritten.text += holdsSecret(assignment) ? referenceFor(name, assignment) : text.slice(start, end);
    // A remark may touch a closing quote, but it would become part of a bare reference.
    if (holdsSecret(assignment) && text[end] === "#") rewritten.text += gap;
    at = end;
  }
  copyBetween(at, text.length);
  return rewritten;
}

/** A remark often holds an old secret, or a copy of a current one. */
function withoutSecrets(remark: string, secrets: readonly string[]): string {
  const [, head, name = "", rest = ""] = REMARKED_ASSIGNMENT.exec(remark) ?? [];
  const value = rest.replace(/\s+#.*/, "").replace(/^(["'])(.*)\1\s*$/, "$2");
  if (head !== undefined && value !== REMOVED && holdsSecret({ name, value })) return head + REMOVED;

  let cleared = remark;
  for (const secret of secrets) {
    if (secret.length >= MIN_MASKED_CHARS) cleared = cleared.replaceAll(secret, REMOVED);
  }
  return cleared
    .replace(/(?<=:\/\/[^\s/:@]*:)[^\s@]+(?=@)/g, REMOVED)
    .replace(/[\w+/=-]{16,}/g, (word) => (looksLikeKey(word) ? REMOVED : word));
}

/** The lines whose secret no import stores, because a later line sets the same variable. */
export function overriddenLines(text: string): number[] {
  const dotenv = parseDotenv(text);
  const lastValues = variablesOf(dotenv);
  const overridden = dotenv.assignments.filter(({ name, value }) => value !== lastValues.get(name));
  return overridden.filter(holdsSecret).map(({ line }) => line);
}

/** The lines with a secret that may be neither in the vault nor in the rewritten file. */
export function linesLostByRewriting(text: string): number[] {
  const { clearedLines } = envFileWithReferences(text, () => REMOVED);
  return [...new Set([...overriddenLines(text), ...clearedLines])].sort((a, b) => a - b);
}

/** Whether a file is one that `envFileWithReferences` could have written, so that replacing it loses no secret. */
export function isFileOfReferences(text: string): boolean {
  const hasReference = parseDotenv(text).assignments.some(({ value }) => holdsReference(value));
  const holdsNoSecret = envFileWithReferences(text, () => REMOVED).text === text;
  return text.trim() === "" || (hasReference && holdsNoSecret);
}
