import { spawnSync } from "node:child_process";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { prompt } from "../../src/node/prompt.ts";
import type { Status } from "../../src/protocol/wire/common.ts";
import { type Deployment, deployVault } from "../deploy.ts";

const WRANGLER = "node_modules/wrangler/bin/wrangler.js";

function wrangler(args: string[], show: boolean): ReturnType<Deployment["wrangler"]> {
  const { status, stdout, stderr } = spawnSync(process.execPath, [WRANGLER, ...args], {
    stdio: show ? "inherit" : "pipe",
    encoding: "utf8",
  });
  return { ok: status === 0, stdout: stdout ?? "", stderr: stderr ?? "" };
}

const STATUS_TIMEOUT_MS = 15_000;

/** A vault that cannot be reached keeps its setup code until a later deploy. */
async function saysSetUp(origin: string): Promise<boolean> {
  try {
    const signal = AbortSignal.timeout(STATUS_TIMEOUT_MS);
    const response = await fetch(`${origin}/api/status`, { signal, redirect: "error" });
    const status = (await response.json()) as Partial<Status>;
    return status.setup_required === false;
  } catch {
    return false;
  }
}

export default async function deploy(args: string[]): Promise<void> {
  const options = { "dry-run": { type: "boolean" }, "change-origin": { type: "boolean" } } as const;
  const { values } = parseArgs({ args, options });
  await deployVault({
    env: process.env,
    folder: resolve(".covault-deploy"),
    dryRun: values["dry-run"] ?? false,
    changeOrigin: values["change-origin"] ?? false,
    say: console.log,
    ask: process.stdin.isTTY ? prompt : undefined,
    wrangler,
    saysSetUp,
  });
}
