import { join } from "node:path";
import { stop as stopEsbuild } from "esbuild";
import { newSecret } from "../../src/crypto/tokens.ts";
import { prepareFolder, readOrCreateKey } from "../../src/node/data-folder.ts";
import { parseHostOptions } from "../../src/node/options.ts";
import { stopRequested } from "../../src/node/shutdown.ts";
import { setting } from "../../src/vault/core/config.ts";
import { bundleWorker, HOSTED_BUNDLE } from "../bundle.ts";
import { freePort, startNamespacedSqld } from "../sqld.ts";
import { serveUntil, startWorkerd } from "../workerd.ts";

/** Matches the environment variables that are passed on to the Worker. */
const SETTING_NAME = /^(COVAULT|LIBSQL|SQLD|TURSO)_/;

/** Runs the hosted layer's bundle in workerd, with a sqld namespace for each vault. */
export default async function hosted(args: string[]): Promise<void> {
  const stop = stopRequested();
  const { host, data, ...options } = parseHostOptions(args, ".covault-hosted");
  await bundleWorker("hosted");
  await stopEsbuild();
  prepareFolder(data);

  const userSettings = Object.entries(process.env).filter(([name, value]) => SETTING_NAME.test(name) && value);
  const sqld = setting(process.env, "LIBSQL_URL") ? undefined : await startNamespacedSqld(join(data, "sqld"));
  try {
    const port = await freePort(options.port, host);
    const settings = {
      COVAULT_ORIGIN: `http://localhost:${port}`,
      COVAULT_OPERATOR_KEY: newSecret("cvt_op_"),
      COVAULT_HOSTED_KEY: setting(process.env, "COVAULT_HOSTED_KEY") ?? readOrCreateKey(join(data, "hosted.key")),
      ...Object.fromEntries(userSettings),
      ...sqld?.settings,
    };
    const lines = [`The hosted layer is running at ${settings.COVAULT_ORIGIN}`, `Its data is in ${data}`];
    // A key that the user chose is not printed.
    if (!setting(process.env, "COVAULT_OPERATOR_KEY")) {
      lines.push("The operator key for this run:", `  COVAULT_OPERATOR_KEY=${settings.COVAULT_OPERATOR_KEY}`);
    }
    const worker = await startWorkerd(HOSTED_BUNDLE, settings, { host, port });
    await serveUntil(stop, worker, "/manage/status", () => lines.join("\n"));
  } finally {
    await sqld?.stop();
  }
}
