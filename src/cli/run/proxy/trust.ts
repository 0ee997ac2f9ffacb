// Has the command trust the run's certificate authority, beside the roots that it trusts already. Most of these variables
// replace a client's roots, so each names a copy of those with the authority added.
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { rootCertificates } from "node:tls";
import { CliError } from "../../framework/errors.ts";
import { appendGitSettings, readGitSettings } from "../broker/git.ts";
import { readUserConfig } from "../broker/user-config.ts";
import { privateFolder } from "../files.ts";

/** Where Debian, Fedora, openSUSE, and Alpine and macOS keep their roots. */
const SYSTEM_FILES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];
const CERTIFICATE = /-----BEGIN [A-Z ]*CERTIFICATE-----[^-]+-----END [A-Z ]*CERTIFICATE-----/g;
/** In a folder, OpenSSL finds each root by a name like `0a1b2c3d.0`. Go and Rust need no such name. */
const ROOT_FILE = /^[\da-f]{8}\.\d+$|\.(crt|pem)$/;
/** A key of git's config that names roots. The first group is the URL that it is for, if any, and a dot. */
const GIT_ROOTS_KEY = /^http\.(.*\.)?sslca(info|path)$/;

type Env = Map<string, string>;

/** By variable, or by key of git's config, the roots that its readers trust without us, as PEM text. */
export type Roots = ReadonlyMap<string, string>;

export function userRoots(env: Env): Roots {
  function rootsIn(variable: string): string | undefined {
    const value = env.get(variable);
    if (!value) return undefined;
    // References are filled in only once the proxy has started.
    if (/cvt(\+\w+)?:\/\//.test(value)) {
      const message = `${variable} is a reference, and --proxy must read your roots before it is filled in.`;
      throw new CliError("usage", message, "Give the path of a file. A root certificate is no secret.");
    }
    return readRoots(variable === "SSL_CERT_DIR" ? value.split(delimiter) : [value]);
  }

  // Once CURL_CA_BUNDLE is set, curl no longer reads SSL_CERT_DIR itself.
  const general = [rootsIn("SSL_CERT_FILE") ?? systemRoots(), rootsIn("SSL_CERT_DIR")].join("\n");
  const forCurl = rootsIn("CURL_CA_BUNDLE") ?? general;
  const forGit = rootsIn("GIT_SSL_CAINFO");
  const roots = new Map([
    ["SSL_CERT_FILE", general],
    ["CURL_CA_BUNDLE", forCurl],
    ["REQUESTS_CA_BUNDLE", rootsIn("REQUESTS_CA_BUNDLE") ?? forCurl],
    ...(forGit === undefined ? rootsInGitConfig(general, env) : [["GIT_SSL_CAINFO", forGit] as const]),
    ["CARGO_HTTP_CAINFO", rootsIn("CARGO_HTTP_CAINFO") ?? general],
    // Node adds these to its own roots.
    ["NODE_EXTRA_CA_CERTS", rootsIn("NODE_EXTRA_CA_CERTS") ?? ""],
  ]);
  // These outrank the variables above, so they matter only if the user has set them.
  for (const name of env.keys()) {
    const own = /^(PIP_CERT|npm_config_cafile)$/i.test(name) ? rootsIn(name) : undefined;
    if (own !== undefined) roots.set(name, own);
  }
  return roots;
}

function systemRoots(): string {
  const file = SYSTEM_FILES.find(existsSync);
  return file ? readUserConfig(file) : rootCertificates.join("\n");
}

/**
 * GIT_SSL_CAINFO outranks all of git's config, and holds for every server. So if the config names roots for one server
 * alone, each of its settings gets a copy of its own instead.
 */
function rootsInGitConfig(general: string, env: Env): [name: string, roots: string][] {
  const paths = new Map(readGitSettings(GIT_ROOTS_KEY, env, "--path"));
  function rootsUnder(prefix: string): string {
    const file = paths.get(`${prefix}sslcainfo`) ?? paths.get("http.sslcainfo");
    const folder = paths.get(`${prefix}sslcapath`) ?? paths.get("http.sslcapath");
    return [file ? readRoots([file]) : general, folder ? readRoots([folder]) : ""].join("\n");
  }

  const prefixes = new Set(["http.", ...[...paths.keys()].map((key) => key.replace(/sslca(info|path)$/, ""))]);
  if (prefixes.size === 1) return [["GIT_SSL_CAINFO", rootsUnder("http.")]];
  return [...prefixes].map((prefix) => [`${prefix}sslcainfo`, rootsUnder(prefix)]);
}

/** Each path is a file or a folder. Only certificates are taken, since a private key may lie beside them. */
function readRoots(paths: readonly string[]): string {
  const isFolder = (path: string): boolean => existsSync(path) && statSync(path).isDirectory();
  const texts = paths.flatMap((path) => (isFolder(path) ? readFolder(path) : readUserConfig(path)));
  return certificatesIn(texts).join("\n");
}

/** Like the programs themselves, this skips what it cannot read. */
function readFolder(folder: string): string[] {
  const names = readdirSync(folder).filter((name) => ROOT_FILE.test(name));
  return names.flatMap((name) => {
    try {
      return readFileSync(join(folder, name), "utf8");
    } catch {
      return [];
    }
  });
}

function certificatesIn(texts: readonly string[]): string[] {
  return [...new Set(texts.flatMap((text) => text.match(CERTIFICATE) ?? []))];
}

/** The proxy cannot tell which program a call is from. So for a call that it passes on, it trusts what any of them does. */
export function anyOf(roots: Roots): string[] {
  return certificatesIn([...roots.values(), ...rootCertificates]);
}

/** Leaves out the roots that are for other servers alone. */
export function rootsFor(target: URL, roots: Roots): Roots {
  return new Map([...roots].filter(([name]) => holdsFor(name, target)));
}

/** Only a setting of git's can be for one server. A `*` in its host stands for one label. */
function holdsFor(name: string, target: URL): boolean {
  const url = GIT_ROOTS_KEY.exec(name)?.[1]?.slice(0, -1);
  if (url === undefined) return true;
  if (!URL.canParse(url)) return false;

  const { protocol, hostname, port } = new URL(url);
  const labels = hostname.split(".");
  const targetLabels = target.hostname.split(".");
  const isSameHost =
    labels.length === targetLabels.length && labels.every((label, i) => label === "*" || label === targetLabels[i]);
  return isSameHost && protocol === target.protocol && port === target.port;
}

export function trustAuthority(authority: string, roots: Roots, env: Env): void {
  const folder = privateFolder();
  const distinct = [...new Set(roots.values())];
  const pathOf = (text: string): string => join(folder, `roots-${distinct.indexOf(text)}.pem`);
  for (const text of distinct) writeFileSync(pathOf(text), `${authority}${text}\n`, { mode: 0o600 });

  // Even when it is empty, this variable would outrank git's config.
  env.delete("GIT_SSL_CAINFO");
  for (const [name, text] of roots) {
    if (GIT_ROOTS_KEY.test(name)) appendGitSettings([[name, pathOf(text)]], env);
    else env.set(name, pathOf(text));
  }
}
