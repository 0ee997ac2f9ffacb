// Serves the console's files, under a content policy that allows no script but its own.

import type { VaultConfig } from "../vault/core/config.ts";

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

export function consoleResponse(files: ConsoleFiles, request: Request, config: VaultConfig): Response | undefined {
  const { pathname } = new URL(request.url);
  const file = Object.hasOwn(files, pathname) ? files[pathname] : undefined;
  if (!file || (request.method !== "GET" && request.method !== "HEAD")) return undefined;
  const headers = new Headers({ ...HEADERS, "Content-Type": file.type });
  // The name of a file under /assets/ holds a digest of its content.
  headers.set("Cache-Control", pathname.startsWith("/assets/") ? "public, max-age=31536000, immutable" : "no-store");
  if (config.origin.startsWith("https:")) headers.set("Strict-Transport-Security", "max-age=31536000");
  return new Response(file.body, { headers });
}
