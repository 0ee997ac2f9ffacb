import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { prompt } from "../../src/node/prompt.ts";
import { deployVault } from "../deploy/deploy.ts";
import { runWrangler } from "../deploy/wrangler.ts";

const OPTIONS = {
  standalone: { type: "boolean", default: false },
  "dry-run": { type: "boolean", default: false },
  "change-origin": { type: "boolean", default: false },
  "change-dns": { type: "boolean", default: false },
  "change-storage": { type: "boolean", default: false },
  data: { type: "string", default: ".covault-deploy" },
  wait: { type: "string", default: "300" },
} as const;

export default async function deploy(args: string[]): Promise<void> {
  const { values } = parseArgs({ args, options: OPTIONS });
  if (!/^\d+$/.test(values.wait)) throw new Error("--wait takes a whole number of seconds.");
  if (values.data === "") throw new Error("--data cannot be empty.");
  await deployVault({
    env: process.env,
    folder: resolve(values.data),
    standalone: values.standalone,
    dryRun: values["dry-run"],
    changeOrigin: values["change-origin"],
    changeDns: values["change-dns"],
    changeStorage: values["change-storage"],
    waitSeconds: Number(values.wait),
    say: console.log,
    ask: process.stdin.isTTY ? async (question, hidden) => (await prompt(question, hidden)) ?? "" : undefined,
    wrangler: runWrangler,
    fetchVault: fetch,
  });
}
