import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";

const BELOW_HOSTS = ["http", "vault", "store", "crypto", "protocol"];

/** What each part may import, besides itself. */
const ALLOWED = {
  protocol: ["zod", "@noble/hashes", "otpauth", "micro-packed", "@simplewebauthn/server"],
  crypto: ["protocol", "base-x"],
  store: ["protocol", "migrations", "drizzle-orm", "@libsql/client"],
  vault: ["store", "crypto", "protocol", "package.json", "@simplewebauthn/server", "graphql", "jose", "aws4fetch"],
  http: ["vault", "protocol", "mcp", "package.json", "hono", "zod"],
  "worker.ts": [...BELOW_HOSTS, "covault:console"],
  "standalone.ts": [...BELOW_HOSTS, "covault:console", "cloudflare:workers"],
  node: [...BELOW_HOSTS, "covault:console", "node:", "@hono/node-server"],
  hosted: [...BELOW_HOSTS, "covault:console", "covault:account", "hono", "zod"],
  client: ["protocol"],
  mcp: ["client", "protocol", "package.json", "zod", "@modelcontextprotocol/server"],
  proof: ["protocol", "@simplewebauthn/server"],
  importers: [
    "protocol",
    "client",
    "papaparse",
    "hucre",
    "saxes",
    "fflate",
    "age-encryption",
    "yaml",
    "jsonc-parser",
    "kdbxweb",
    "smol-toml",
    "@noble/hashes",
  ],
  cli: [
    "client",
    "protocol",
    "importers",
    "proof",
    "mcp",
    "node",
    "node:",
    "package.json",
    "https-proxy-agent",
    "proxy-from-env",
    "@peculiar/x509",
    "@peculiar/asn1-schema",
    "@peculiar/asn1-x509",
    "reflect-metadata",
    "jsonc-parser",
    "smol-toml",
    "yaml",
    "cross-spawn",
    "micro-packed",
    "sshpk",
    "uqr",
    "@lydell/node-pty",
  ],
  web: ["client", "importers", "protocol", "preact", "uqr"],
};

const partOf = (path) => path.replace(/^src\//, "").split("/")[0];

/** Every import of the source, as [file, what it imports]. That is a path from the root, or a package's name. */
const imports = ["src", "web"]
  .flatMap((root) => readdirSync(root, { recursive: true }).map((name) => join(root, name)))
  .filter((path) => /(?<!\.d)\.tsx?$/.test(path))
  .flatMap((file) => {
    const matches = readFileSync(file, "utf8").matchAll(/(?: from |^import |\bimport\()"([^"$]+)"/gm);
    return [...matches].map(([, specifier]) => [file, resolve(file, specifier)]);
  });

function resolve(file, specifier) {
  if (specifier.startsWith(".")) return relative(".", join(dirname(file), specifier));
  return /^(node:|@[^/]+\/[^/]+|[^/]+)/.exec(specifier)[0];
}

test("each part imports only the parts and packages that it may", () => {
  const isAllowed = ([file, target]) => {
    const to = target.startsWith("@") ? target : partOf(target);
    return to === partOf(file) || ALLOWED[partOf(file)]?.includes(to);
  };
  expect(imports.length).toBeGreaterThan(100);
  expect(imports.filter((one) => !isAllowed(one))).toEqual([]);
});

const VAULT_LAYERS =
  "core access changes audit entries agents keys requests pairings identities mint broker logins webhooks reports lifecycle".split(
    " ",
  );

test("a folder of src/vault imports only from those before it", () => {
  const layerOf = (path) => VAULT_LAYERS.indexOf(path.split("/")[2]);
  const inVault = imports.filter((pair) => pair.every((path) => path.startsWith("src/vault/")));
  expect(inVault.length).toBeGreaterThan(100);
  expect(inVault.filter(([file, target]) => layerOf(target) < 0 || layerOf(target) > layerOf(file))).toEqual([]);
});

test("only the files that disclose, store, index or check a value can unwrap one or decrypt its envelope", () => {
  const files = [...new Set(imports.map(([file]) => file))];
  const using = (text) => files.filter((file) => readFileSync(file, "utf8").includes(text)).toSorted();
  expect(using("Secret.plaintextOf(")).toEqual([
    "src/vault/audit/disclosures.ts",
    "src/vault/entries/content.ts",
    "src/vault/entries/login-secret.ts",
    "src/vault/entries/sandbox.ts",
    "src/vault/entries/scan.ts",
    "src/vault/entries/search-terms.ts",
    "src/vault/pairings/read-back.ts",
  ]);
  expect(using("PLACES.entry(")).toEqual(["src/vault/entries/content.ts"]);
  expect(using("PLACES.requestPart(")).toEqual(["src/vault/requests/parked-body.ts"]);
});
