// Serves the console's files, under a content policy that allows no script but its own.

/** The built console, keyed by path. It travels in the bundle, so every host serves it under the same policy. */
export type ConsoleFiles = Readonly<Record<string, { type: string; body: string }>>;

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

const HEADERS = {
  "Content-Security-Policy": CONTENT_SECURITY_POLICY,
  "Cross-Origin-Opener-Policy": "same-origin",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "no-referrer",
  "X-Content-Type-Options": "nosniff",
  "X-Frame-Options": "DENY",
};

/** The headers of a page, or of a file that a page loads. */
export function pageHeaders(type: string, origin: string): Headers {
  const headers = new Headers({ ...HEADERS, "Content-Type": type, "Cache-Control": "no-store" });
  if (origin.startsWith("https:")) headers.set("Strict-Transport-Security", "max-age=31536000");
  return headers;
}

export function consoleResponse(files: ConsoleFiles, request: Request, origin: string): Response | undefined {
  const { pathname } = new URL(request.url);
  const file = Object.hasOwn(files, pathname) ? files[pathname] : undefined;
  if (!file || (request.method !== "GET" && request.method !== "HEAD")) return undefined;
  const headers = pageHeaders(file.type, origin);
  // The name of a file under /assets/ holds a digest of its content.
  if (pathname.startsWith("/assets/")) headers.set("Cache-Control", "public, max-age=31536000, immutable");
  return new Response(file.body, { headers });
}
