const MINUTE = 60;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

export function nowInSeconds(): number {
  return Math.floor(Date.now() / 1000);
}

export function dateAndTime(time: number): string {
  return new Date(time * 1000).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

export function count(number: number, one: string, many = `${one}s`): string {
  return `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
}

/** Exact, since a duration is often what a tap approves. */
export function duration(seconds: number): string {
  if (seconds % DAY === 0) return count(seconds / DAY, "day");
  if (seconds % HOUR === 0) return count(seconds / HOUR, "hour");
  return seconds % MINUTE === 0 ? count(seconds / MINUTE, "minute") : count(seconds, "second");
}

export function relativeTime(time: number): string {
  const distance = Math.abs(time - nowInSeconds());
  if (distance < MINUTE) return "just now";
  if (distance >= 31 * DAY) return new Date(time * 1000).toLocaleDateString(undefined, { dateStyle: "medium" });
  const unit = [DAY, HOUR].find((size) => distance >= size) ?? MINUTE;
  const span = duration(Math.round(distance / unit) * unit);
  return time > nowInSeconds() ? `in ${span}` : `${span} ago`;
}

/** Shows the characters that would break a line or reverse the text around them. */
export function replaceControlChars(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, "\uFFFD");
}

/** Someone's name for something, inside a sentence of ours. It cannot close its own quotes. */
export function quote(name: string): string {
  return `“${replaceControlChars(name).replace(/[“”]/g, '"')}”`;
}

/** Only these are ever made a link: `javascript:` and its kin stay text. */
export function webUrl(text: string): string | undefined {
  return /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text).href : undefined;
}

export function linesOf(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}
