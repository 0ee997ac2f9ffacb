// The ways in which programs commonly write out a secret.
import { toBase64Url, toHex, toUtf8 } from "../bytes.ts";

/** Lists the forms of a secret to look for. Each has at least `minChars` characters, which must be 2 or more. */
export function encodingsOf(secret: string, minChars: number): { exact: string[]; base64: string[] } {
  if ([...secret].length < minChars) return { exact: [], base64: [] };
  const lines = secret.split(/[\r\n]+/).map((line) => line.trim());
  const hex = toHex(toUtf8(secret));
  // With nothing to escape, as in most tokens, those encodings are all the secret itself.
  const escaped = /^[\w.-]*$/.test(secret) ? [] : [...inUrl(secret), ...inJson(secret), ...inHtml(secret)];
  const all = [secret, ...lines, hex, hex.toUpperCase(), ...escaped];
  const long = (text: string): boolean => text.length >= minChars;
  return { exact: all.filter(long), base64: inBase64(secret).filter(long) };
}

function inBase64(secret: string): string[] {
  const { length } = toUtf8(secret);
  // Inside longer text, as in Basic authentication, a secret starts at any of three offsets. The characters at its
  // edges then depend on its neighbours, and are left out.
  const inner = [0, 1, 2].map((offset) =>
    toBase64Url(toUtf8(" ".repeat(offset) + secret)).slice(
      Math.ceil((offset * 4) / 3),
      Math.floor(((offset + length) * 4) / 3),
    ),
  );
  const whole = [secret, `${secret}\n`].map((text) => toBase64Url(toUtf8(text)));
  const padded = whole.map((text) => text.padEnd(Math.ceil(text.length / 4) * 4, "="));
  // A line may break after the first character too, and a match needs two to start from.
  const headless = inner.map((text) => text.slice(1));
  const standard = (text: string): string => text.replaceAll("-", "+").replaceAll("_", "/");
  return [...inner, ...whole, ...padded, ...headless].flatMap((text) => [text, standard(text)]);
}

function inUrl(secret: string): string[] {
  const encode = (unsafe: RegExp): string =>
    secret.replace(unsafe, (char) => toHex(toUtf8(char)).toUpperCase().replace(/../g, "%$&"));
  // Libraries differ in which marks they leave alone.
  const unsafe = [
    /[^\w.~-]/gu,
    /[^\w.~/-]/gu,
    /[^\w.*-]/gu,
    /[^\w.-]/gu,
    /[^\w.~!*'()-]/gu,
    /[^\w.~!*'();/?:@&=+$,#-]/gu,
  ];
  return unsafe
    .map(encode)
    .flatMap((text) => [text, text.replaceAll("%20", "+")])
    .flatMap((text) => [text, text.replace(/%../g, (code) => code.toLowerCase())]);
}

function inJson(secret: string): string[] {
  const quoted = (text: string): string => JSON.stringify(text).slice(1, -1);
  const plain = quoted(secret);
  const code = (char: string): string => char.charCodeAt(0).toString(16).padStart(4, "0");
  // As Python, Go and .NET write it; PHP also escapes the slash. The last is JSON inside JSON.
  return [
    plain,
    plain.replace(/[^ -~]/g, (char) => `\\u${code(char)}`),
    plain.replace(/[<>&]/g, (char) => `\\u${code(char)}`),
    plain.replace(/[^ -~]|[<>&'+`]/g, (char) => `\\u${code(char).toUpperCase()}`),
  ].flatMap((text) => [text, text.replaceAll("/", "\\/"), quoted(text)]);
}

function inHtml(secret: string): string[] {
  const text = secret.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  return [text, ...["&#39;", "&#x27;"].map((mark) => text.replaceAll('"', "&quot;").replaceAll("'", mark))];
}
