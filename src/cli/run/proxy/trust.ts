// Has the command trust the run's certificate authority, beside the roots that it trusts already. Most of these variables
// replace a client's roots, so each names a copy of those with the authority added.
import { existsSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { rootCertificates } from "node:tls";
import { CliError } from "../../framework/errors.ts";
import { gitSetting } from "../broker/git.ts";
import { readUserConfig } from "../broker/user-config.ts";
import { privateFolder } from "../files.ts";

/** Where Debian, Fedora, openSUSE, and Alpine and macOS keep their roots. */
const SYSTEM_FILES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

type Env = Map<string, string>;

/** By variable, the roots that its readers trust without us, as PEM text. */
export function userRoots(env: Env): Map<string, string> {
  const system = SYSTEM_FILES.find(existsSync);
  const general = env.get("SSL_CERT_FILE") || system;
  const forCurl = env.get("CURL_CA_BUNDLE") || general;
  const files = {
    SSL_CERT_FILE: general,
    CURL_CA_BUNDLE: forCurl,
    REQUESTS_CA_BUNDLE: env.get("REQUESTS_CA_BUNDLE") || forCurl,
    GIT_SSL_CAINFO: env.get("GIT_SSL_CAINFO") || gitSetting("http.sslCAInfo", env) || general,
    CARGO_HTTP_CAINFO: env.get("CARGO_HTTP_CAINFO") || general,
    // These outrank the variables above, so they matter only if the user has set them.
    ...Object.fromEntries([...env].filter(([name, file]) => file && /^(PIP_CERT|npm_config_cafile)$/i.test(name))),
  };

  const roots = new Map<string, string>();
  for (const [name, file] of Object.entries(files)) {
    roots.set(name, file ? readRoots(name, file) : rootCertificates.join("\n"));
  }
  // Node adds this one to its own roots.
  const extra = env.get("NODE_EXTRA_CA_CERTS");
  return roots.set("NODE_EXTRA_CA_CERTS", extra ? readRoots("NODE_EXTRA_CA_CERTS", extra) : "");
}

/** Python's requests and pip also take a folder, in which OpenSSL finds each root by a name like `0a1b2c3d.0`. */
function readRoots(variable: string, path: string): string {
  // References are filled in only once the proxy has started.
  if (/cvt(\+\w+)?:\/\//.test(path)) {
    const message = `${variable} is a reference, and --proxy must read your roots before it is filled in.`;
    throw new CliError("usage", message, "Give the path of a file. A root certificate is no secret.");
  }
  if (!existsSync(path) || !statSync(path).isDirectory()) return readUserConfig(path);
  const names = readdirSync(path).filter((name) => /^[\da-f]{8}\.\d+$/.test(name));
  return names.map((name) => readUserConfig(join(path, name))).join("\n");
}

/** The proxy cannot tell which program a call is from. So for a call that it passes on, it trusts what any of them does. */
export function anyOf(roots: ReadonlyMap<string, string>): string {
  return [...new Set([...roots.values(), ...rootCertificates])].join("\n");
}

export function trustAuthority(authority: string, roots: ReadonlyMap<string, string>, env: Env): void {
  const folder = privateFolder();
  const distinct = [...new Set(roots.values())];
  const pathOf = (text: string): string => join(folder, `roots-${distinct.indexOf(text)}.pem`);
  for (const text of distinct) writeFileSync(pathOf(text), `${authority}${text}\n`, { mode: 0o600 });
  for (const [name, text] of roots) env.set(name, pathOf(text));
}
