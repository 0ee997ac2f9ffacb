import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { basename, dirname, extname } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { type BuildOptions, build, type Plugin } from "esbuild";
import { cachePath } from "../src/cli/code-cache.ts";
import type { ConsoleFiles } from "../src/http/console.ts";

export const WORKER_BUNDLE = "dist/worker.js";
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
  await Promise.all([bundleWorker("worker"), bundleWorker("hosted"), bundleCli()]);
}

const WORKER_SOURCES = { worker: "src/worker.ts", hosted: "src/hosted/worker.ts" };

export async function bundleWorker(name: keyof typeof WORKER_SOURCES): Promise<void> {
  await emit({
    entryPoints: { [name]: WORKER_SOURCES[name] },
    outdir: "dist",
    platform: "browser",
    conditions: ["workerd", "worker"],
    minify: true,
    keepNames: true,
    plugins: [consoleModule(await bundleConsole()), englishOnly],
  });
}

/** The command, which holds the Node host, and the client. */
export async function bundleCli(): Promise<void> {
  await Promise.all([
    emit({
      entryPoints: { cli: "src/cli/main.ts", client: "src/client/index.ts" },
      outdir: "dist",
      chunkNames: "chunks/[name]-[hash]",
      splitting: true,
      platform: "node",
      packages: "external",
      plugins: [consoleModule(await bundleConsole())],
    }),
    bundleExecutable(),
  ]);
}

async function bundleExecutable(): Promise<void> {
  const options: BuildOptions = { format: "cjs", minify: true, platform: "node" };
  const [script = ""] = await emit({
    ...options,
    entryPoints: ["src/cli/run/start.ts"],
    outdir: "dist/chunks",
    entryNames: "run-[hash]",
    banner: { js: "(function (require) {" },
    footer: { js: "})" },
    // V8 loads Unicode tables to check a literal with \p{…}, even one that never runs. This makes them `new RegExp`.
    supported: { "regexp-unicode-property-escapes": false },
  });
  // V8 would otherwise leave each function to be compiled at its first call.
  setFlagsFromString("--no-lazy");
  const compiled = new Script(readFileSync(script, "utf8"));
  setFlagsFromString("--lazy");
  swapIn(cachePath(script), compiled.createCachedData());

  await emit({
    ...options,
    entryPoints: ["src/cli/bin.ts"],
    outfile: CLI_BUNDLE,
    define: { RUN_SCRIPT: JSON.stringify(`chunks/${basename(script)}`) },
    // Without `--`, Node takes an --env-file that is meant for us as its own, and obeys the NODE_OPTIONS in it.
    banner: { js: "#!/usr/bin/env -S node --" },
    plugins: [restOfCli],
  });
}

export async function bundleConsole(): Promise<ConsoleFiles> {
  const { outputFiles } = await build({
    ...COMMON,
    entryPoints: ["web/main.tsx", "web/styles/console.css", "web/icon.svg"],
    outdir: "assets",
    entryNames: "[name]-[hash]",
    chunkNames: "part-[hash]",
    loader: { ".svg": "copy" },
    splitting: true,
    minify: true,
    write: false,
  });
  const files: Record<string, ConsoleFiles[string]> = {};
  let page = readFileSync("web/index.html", "utf8");
  for (const { path, text } of outputFiles) {
    const url = `/assets/${basename(path)}`;
    files[url] = { type: MEDIA_TYPES[extname(path)] ?? "text/plain", body: text };
    page = page.replace(`"${url.replace(/-\w+(?=\.)/, "")}"`, `"${url}"`);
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

const restOfCli: Plugin = {
  name: "rest-of-cli",
  setup: (bundler) => bundler.onResolve({ filter: /^\.\/main\.ts$/ }, () => ({ path: "./cli.js", external: true })),
};

function consoleModule(files: ConsoleFiles): Plugin {
  return {
    name: "console",
    setup(bundler) {
      bundler.onResolve({ filter: /^covault:console$/ }, ({ path }) => ({ path, namespace: "console" }));
      bundler.onLoad({ filter: /^/, namespace: "console" }, () => ({
        contents: `export default ${JSON.stringify(files)}`,
      }));
    },
  };
}

/** Gives the paths that it wrote. */
async function emit(options: BuildOptions): Promise<string[]> {
  const { outputFiles } = await build({ ...COMMON, ...options, write: false });
  for (const { path, contents } of outputFiles) swapIn(path, contents);
  return outputFiles.map(({ path }) => path);
}

/** Whole, so a vault that is starting from dist/ never reads half of a file. */
function swapIn(path: string, contents: Uint8Array): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.${process.pid}`, contents, { mode: path.endsWith(".cjs") ? 0o755 : 0o644 });
  renameSync(`${path}.${process.pid}`, path);
}
