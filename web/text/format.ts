// Formats times, counts and names for people. All times and durations are in seconds, as in the API.
import { DAY, HOUR, MINUTE } from "../../src/protocol/limits.ts";

export function nowInSeconds(): number {
  return Math.floor(Date.now() / 1000);
}

/** An expiry of null never comes. */
export function isPast(time: number | null): boolean {
  return time !== null && time <= nowInSeconds();
}

export function dateAndTime(time: number): string {
  return new Date(time * 1000).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

export function count(number: number, one: string, many = `${one}s`): string {
  return `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
}

export function countEntries(number: number): string {
  return count(number, "entry", "entries");
}

/** Never rounds, because a duration is often the thing that a tap approves. */
export function duration(seconds: number): string {
  if (seconds % DAY === 0) return count(seconds / DAY, "day");
  if (seconds % HOUR === 0) return count(seconds / HOUR, "hour");
  if (seconds % MINUTE === 0) return count(seconds / MINUTE, "minute");
  return count(seconds, "second");
}

export function relativeTime(time: number): string {
  const distance = Math.abs(time - nowInSeconds());
  if (distance < MINUTE) return "just now";
  if (distance >= 31 * DAY) return new Date(time * 1000).toLocaleDateString(undefined, { dateStyle: "medium" });
  const unit = [DAY, HOUR].find((size) => distance >= size) ?? MINUTE;
  const span = duration(Math.round(distance / unit) * unit);
  return time > nowInSeconds() ? `in ${span}` : `${span} ago`;
}

/** Replaces each character that could break a line, or reverse the text around it, with a visible mark. */
export function replaceControlChars(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, "\uFFFD");
}

/** Spells out each character that is invisible or moves other text, as in ⟨U+202E⟩, for text that must be read exactly. */
export function showHiddenChars(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/gu, (char) => {
    const code = (char.codePointAt(0) ?? 0).toString(16).toUpperCase();
    return `⟨U+${code.padStart(4, "0")}⟩`;
  });
}

/** Quotes an untrusted name for use in a sentence. The name cannot close the quotes and pose as the console's words. */
export function quote(name: string): string {
  return `“${replaceControlChars(name).replace(/[“”]/g, '"')}”`;
}

/** Returns the URL if it is safe to make a link of. Other schemes, such as `javascript:`, must stay plain text. */
export function webUrl(text: string): string | undefined {
  const isHttp = /^https?:\/\//i.test(text);
  return isHttp && URL.canParse(text) ? new URL(text).href : undefined;
}

/** Splits a typed list at commas and white space. */
export function splitList(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

/** The date in UTC, for the name of a file. */
export function today(): string {
  return new Date().toISOString().slice(0, "YYYY-MM-DD".length);
}
