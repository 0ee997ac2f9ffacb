import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";

const BELOW_HOSTS = ["http", "vault", "store", "crypto", "protocol"];

/** What each part may import, besides itself. */
const ALLOWED = {
  protocol: ["zod", "otpauth", "@simplewebauthn/server"],
  crypto: ["protocol", "base-x"],
  store: ["protocol", "migrations", "drizzle-orm", "@libsql/client"],
  vault: ["store", "crypto", "protocol", "package.json", "@simplewebauthn/server"],
  http: ["vault", "protocol", "mcp", "package.json", "hono", "zod"],
  "worker.ts": [...BELOW_HOSTS, "covault:console"],
  node: [...BELOW_HOSTS, "covault:console", "node:", "@hono/node-server"],
  hosted: [...BELOW_HOSTS, "covault:console", "hono", "zod"],
  client: ["protocol"],
  mcp: ["client", "protocol", "package.json", "zod", "@modelcontextprotocol/server"],
  proof: ["protocol", "@simplewebauthn/server"],
  importers: ["protocol", "client", "papaparse", "saxes", "fflate", "age-encryption"],
  cli: ["client", "protocol", "importers", "proof", "mcp", "node", "node:", "package.json"],
  web: ["client", "importers", "protocol", "preact"],
};

const partOf = (path) => path.replace(/^src\//, "").split("/")[0];

function target(file, specifier) {
  if (specifier.startsWith(".")) return partOf(relative(".", join(dirname(file), specifier)));
  return /^(node:|@[^/]+\/[^/]+|[^/]+)/.exec(specifier)[0];
}

test("imports run one way", () => {
  const files = ["src", "web"]
    .flatMap((root) => readdirSync(root, { recursive: true }).map((name) => join(root, name)))
    .filter((path) => /(?<!\.d)\.tsx?$/.test(path));
  const imports = files.flatMap((file) =>
    [...readFileSync(file, "utf8").matchAll(/(?: from |^import |\bimport\()"([^"$]+)"/gm)].map(([, specifier]) => [
      file,
      target(file, specifier),
    ]),
  );
  expect(imports.length).toBeGreaterThan(100);
  expect(imports.filter(([file, to]) => to !== partOf(file) && !ALLOWED[partOf(file)]?.includes(to))).toEqual([]);
});
