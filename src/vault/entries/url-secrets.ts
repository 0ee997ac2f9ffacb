// Takes out of a URL the parts that may be secret, before it is indexed. A search by prefix could otherwise spell them out
// one letter at a time, without the entry ever being read.
//
// What stays is the scheme, the host, the port, and short path segments. People store URLs that no parser accepts, such as
// one with a bare `/` in its password. So this keeps only what it recognises, and drops whatever is in doubt.

const SCHEME = /^[a-z][a-z\d+.:-]{0,40}:\/\//i;
const HOST_AND_PORT = /^([\p{L}\p{M}\p{N}._-]+|\[[\da-f:.]+\])(:\d{1,5}(?![^/?#;\s]))?/iu;
const SHORT_SEGMENT = /^[\p{L}\p{M}\p{N}._~-]{1,15}$/u;

/** For the `url` field, whose whole value is one or more URLs, with or without a scheme. */
export function searchableUrls(value: string): string {
  const urls = value.trim().split(/\s(?=[a-z]{1,20}:\/\/)/i);
  return urls.map(searchableUrl).join(" ");
}

/** For other text, which may have URLs in it. */
export function withoutUrlSecrets(text: string): string {
  return text.replace(/:\/\/(\S+)/g, (_, rest: string) => ` ${searchableAfterScheme(rest)}`);
}

function searchableUrl(url: string): string {
  const scheme = SCHEME.exec(url)?.[0] ?? "";
  return `${scheme} ${searchableAfterScheme(url.slice(scheme.length))}`;
}

function searchableAfterScheme(text: string): string {
  const [authority = ""] = text.split(/[/?#;]/, 1);
  const lastAt = text.lastIndexOf("@");
  if (lastAt >= authority.length) {
    // The `@` may be in the path or query, or it may end a password that holds a slash. Only a plain domain is safe.
    return /^[\p{L}\p{N}-]+(\.[\p{L}\p{N}-]+)+$/u.test(authority) ? authority : "";
  }

  const afterCredentials = text.slice(lastAt + 1);
  const host = HOST_AND_PORT.exec(afterCredentials)?.[0] ?? "";
  const path = /^\/[^?#;\s]*/.exec(afterCredentials.slice(host.length))?.[0] ?? "";
  const segments = path.split("/").filter((segment) => SHORT_SEGMENT.test(segment));
  return [host, ...segments].join(" ");
}
