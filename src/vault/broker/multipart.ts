// Divides a multipart body into its parts, if there is only one way to do so. See RFC 2046, section 5.1.

/** A type whose only parameters are the boundary and perhaps a character set. */
const MULTIPART_TYPE =
  /^multipart\/[\w-]+(?:; ?charset=[\w-]+)?; ?boundary=("?)([\w'+./=-]{1,70})\1(?:; ?charset=[\w-]+)?$/i;

/** Returns each part with its headers, as text with one character for each byte. */
export function partsOf(headers: Headers, body: Uint8Array): string[] | undefined {
  const boundary = MULTIPART_TYPE.exec(headers.get("Content-Type") ?? "")?.[2];
  if (!boundary || headers.has("Content-Encoding")) return undefined;

  const [preamble, ...pieces] = `\r\n${new TextDecoder("latin1").decode(body)}`.split(`\r\n--${boundary}`);
  const ending = pieces.pop();
  const isBare = preamble === "" && (ending === "--" || ending === "--\r\n");
  // A lenient server might divide the body at a boundary that is not on a line of its own.
  const isClear = pieces.every((piece) => piece.startsWith("\r\n") && !piece.includes(`--${boundary}`));
  return isBare && isClear ? pieces.map((piece) => piece.slice(2)) : undefined;
}

/** A client picks a new boundary for each call. */
export function withoutBoundary(contentType: string): string {
  return contentType.replace(/; ?boundary=[^;]*/i, "");
}
