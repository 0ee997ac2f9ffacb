// Builds dist/: the three Workers, the CLI and the client.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, extname } from "node:path";
import { type BuildOptions, build, type Plugin } from "esbuild";
import type { ConsoleFiles } from "../src/http/console.ts";

export const WORKER_BUNDLE = "dist/worker.js";
export const STANDALONE_BUNDLE = "dist/standalone.js";
export const HOSTED_BUNDLE = "dist/hosted.js";
export const CLI_BUNDLE = "dist/covault.cjs";

const MEDIA_TYPES: Record<string, string> = {
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
};

const COMMON: BuildOptions = { bundle: true, format: "esm", target: "es2023", loader: { ".sql": "text" } };

/** Builds everything into dist/. */
export async function bundleAll(): Promise<void> {
  await Promise.all([bundleWorker("worker"), bundleWorker("standalone"), bundleWorker("hosted"), bundleCli()]);
}

const WORKER_SOURCES = { worker: "src/worker.ts", standalone: "src/standalone.ts", hosted: "src/hosted/worker.ts" };

export async function bundleWorker(name: keyof typeof WORKER_SOURCES): Promise<void> {
  await emit({
    entryPoints: { [name]: WORKER_SOURCES[name] },
    outdir: "dist",
    platform: "browser",
    conditions: ["workerd", "worker"],
    external: ["cloudflare:workers"],
    minify: true,
    keepNames: true,
    plugins: [filesModule("console", bundleConsole), filesModule("account", bundleAccountPage), englishOnly],
  });
}

/** Builds the CLI, which includes the Node host, and the client. */
export async function bundleCli(): Promise<void> {
  await emit({
    entryPoints: ["src/client/index.ts"],
    outfile: "dist/client.js",
    platform: "node",
    packages: "external",
  });
  await emit({
    entryPoints: ["src/cli/bin.ts"],
    outdir: "dist/cli",
    // What a command imports lazily becomes a file of its own, which the other commands need not even parse.
    splitting: true,
    platform: "node",
    packages: "external",
    plugins: [filesModule("console", bundleConsole), kdbxwebAlone],
  });
  await emit({
    entryPoints: ["src/cli/run/proxy/preload.ts"],
    outfile: "dist/cli/proxy-preload.cjs",
    format: "cjs",
    platform: "node",
  });
  // Without `--`, Node takes an --env-file that is meant for us as its own, and obeys the NODE_OPTIONS in it.
  writeAtomically(CLI_BUNDLE, '#!/usr/bin/env -S node --\nimport("./cli/bin.js");\n');
}

export function bundleConsole(): Promise<ConsoleFiles> {
  return bundlePage("web");
}

function bundleAccountPage(): Promise<ConsoleFiles> {
  return bundlePage("web/account");
}

/** Returns the files of the page in a folder, by URL. Each asset has a hash of its content in its name. */
async function bundlePage(folder: string): Promise<ConsoleFiles> {
  const { outputFiles } = await build({
    ...COMMON,
    entryPoints: [`${folder}/main.tsx`, "web/styles/console.css", "web/icon.svg"],
    outdir: "assets",
    entryNames: "[name]-[hash]",
    chunkNames: "part-[hash]",
    loader: { ".svg": "copy" },
    splitting: true,
    minify: true,
    write: false,
    plugins: [kdbxwebAlone],
  });
  const files: Record<string, ConsoleFiles[string]> = {};
  let page = readFileSync(`${folder}/index.html`, "utf8");
  for (const { path, text } of outputFiles) {
    const url = `/assets/${basename(path)}`;
    files[url] = { type: MEDIA_TYPES[extname(path)] ?? "text/plain", body: text };
    const urlWithoutHash = url.replace(/-\w+(?=\.)/, "");
    page = page.replace(`"${urlWithoutHash}"`, `"${url}"`);
  }
  return { ...files, "/": { type: "text/html; charset=utf-8", body: page } };
}

/** The MCP SDK imports all of zod, and with it sixty translations that nothing uses. */
const englishOnly: Plugin = {
  name: "english-only",
  setup: (bundler) =>
    bundler.onLoad({ filter: /zod.v4.locales.index\.js$/ }, () => ({
      contents: 'export { default as en } from "./en.js";',
    })),
};

/**
 * Bundles kdbxweb even where other packages stay external, so that nobody installs its outdated xmldom. It asks for that,
 * and for Node's crypto, as it loads. Both are left empty, because it is given no XML to parse and prefers WebCrypto.
 */
const kdbxwebAlone: Plugin = {
  name: "kdbxweb-alone",
  setup(bundler) {
    bundler.onResolve({ filter: /^kdbxweb$/ }, ({ path, importer }) => ({
      path: createRequire(importer).resolve(path),
    }));
    bundler.onResolve({ filter: /^(@xmldom\/xmldom|crypto)$/ }, ({ path, importer }) =>
      basename(importer) === "kdbxweb.js" ? { path, namespace: "empty" } : undefined,
    );
    bundler.onLoad({ filter: /^/, namespace: "empty" }, () => ({ contents: "" }));
  },
};

/** Provides the module `covault:NAME`, which holds a page's files. They are built only if a host imports it. */
function filesModule(name: string, bundleFiles: () => Promise<ConsoleFiles>): Plugin {
  return {
    name,
    setup(bundler) {
      bundler.onResolve({ filter: new RegExp(`^covault:${name}$`) }, ({ path }) => ({ path, namespace: name }));
      bundler.onLoad({ filter: /^/, namespace: name }, async () => ({
        contents: `export default ${JSON.stringify(await bundleFiles())}`,
      }));
    },
  };
}

async function emit(options: BuildOptions): Promise<void> {
  const { outputFiles } = await build({ ...COMMON, ...options, write: false });
  for (const { path, contents } of outputFiles) writeAtomically(path, contents);
}

/** A vault that is starting from dist/ during a build never reads half of a file. */
function writeAtomically(path: string, contents: string | Uint8Array): void {
  const draft = `${path}.${process.pid}`;
  const isExecutable = path.endsWith(".cjs");
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(draft, contents, { mode: isExecutable ? 0o755 : 0o644 });
  renameSync(draft, path);
}
