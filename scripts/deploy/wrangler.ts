// Runs Wrangler, Cloudflare's command-line tool, and reads its configuration.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { parse } from "smol-toml";
import { removerOf } from "../../src/node/temporary.ts";

const WRANGLER = "node_modules/wrangler/bin/wrangler.js";

/** Wrangler needs none of the vault's own settings, and several of them are secret. */
const VAULT_SETTINGS = /^(COVAULT|LIBSQL|TURSO)_/;

export interface WranglerOptions {
  /** Whether its output is returned, and not shown. */
  capture?: boolean;
  env?: Record<string, string>;
}

export type Wrangler = (args: string[], options?: WranglerOptions) => Promise<WranglerResult>;

interface WranglerResult {
  ok: boolean;
  stdout: string;
  stderr: string;
}

/**
 * Wrangler gets no input, so it asks nothing. When one of its own questions is declined, it stops and still exits with 0,
 * which would look like a finished deploy.
 */
export async function runWrangler(args: string[], { capture, env }: WranglerOptions = {}): Promise<WranglerResult> {
  const inherited = Object.entries(process.env).filter(([name]) => !VAULT_SETTINGS.test(name));
  // Wrangler copies all that it prints into a log file, and what we capture can be its token.
  const logFolder = capture ? mkdtempSync(join(tmpdir(), "covault-wrangler-")) : undefined;
  const removeLog = logFolder ? removerOf(logFolder) : undefined;
  const output = capture ? "pipe" : "inherit";
  try {
    const child = spawn(process.execPath, [WRANGLER, ...args], {
      stdio: ["ignore", output, output],
      env: {
        ...Object.fromEntries(inherited),
        ...env,
        ...(logFolder && { WRANGLER_LOG_PATH: logFolder, WRANGLER_LOG: "log" }),
      },
    });
    const [[status], stdout, stderr] = await Promise.all([
      once(child, "close"),
      child.stdout ? text(child.stdout) : "",
      child.stderr ? text(child.stderr) : "",
    ]);
    return { ok: status === 0, stdout, stderr };
  } finally {
    removeLog?.();
  }
}

/** Reads the JSON object among Wrangler's other output. It returns undefined if there is none. */
export function jsonIn<Result>(stdout: string): Result | undefined {
  try {
    return JSON.parse(/^\{[\s\S]*^\}/m.exec(stdout)?.[0] ?? "");
  } catch {
    // The parser's own message would quote the output, which can hold a token.
    return undefined;
  }
}

interface Section {
  name?: string;
  account_id?: string;
}

/** What wrangler.toml says of one environment. The top level is the environment with an empty name. */
export function readWranglerConfig(environment: string): { workerName: string; accountId: string | undefined } {
  const top: Section & { env?: Record<string, Section> } = parse(readFileSync("wrangler.toml", "utf8"));
  const section = top.env?.[environment];
  const defaultName = environment ? `${top.name}-${environment}` : String(top.name);
  return { workerName: section?.name ?? defaultName, accountId: section?.account_id ?? top.account_id };
}
