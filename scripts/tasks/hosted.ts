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

/** Runs the hosted layer's bundle in workerd, with a sqld namespace for each vault. */
export default async function hosted(args: string[]): Promise<void> {
  const stop = stopRequested();
  const { host, data, ...options } = parseHostOptions(args, ".covault-hosted");
  await bundleWorker("hosted");
  await stopEsbuild();
  prepareFolder(data);

  const given = Object.entries(process.env).filter(
    ([name, value]) => /^(COVAULT|LIBSQL|SQLD|TURSO)_/.test(name) && value,
  );
  const sqld = setting(process.env, "LIBSQL_URL") ? undefined : await startNamespacedSqld(join(data, "sqld"));
  try {
    const port = await freePort(options.port, host);
    const settings = {
      COVAULT_ORIGIN: `http://localhost:${port}`,
      COVAULT_OPERATOR_KEY: newSecret("cvt_op_"),
      COVAULT_HOSTED_KEY: setting(process.env, "COVAULT_HOSTED_KEY") ?? readOrCreateKey(join(data, "hosted.key")),
      ...Object.fromEntries(given),
      ...sqld?.settings,
    };
    const made = setting(process.env, "COVAULT_OPERATOR_KEY")
      ? ""
      : `\nThe operator key for this run:\n  COVAULT_OPERATOR_KEY=${settings.COVAULT_OPERATOR_KEY}`;
    const greeting = `The hosted layer is running at ${settings.COVAULT_ORIGIN}\nIts data is in ${data}${made}`;
    await serveUntil(
      stop,
      await startWorkerd(HOSTED_BUNDLE, settings, { host, port }),
      "/manage/status",
      () => greeting,
    );
  } finally {
    await sqld?.stop();
  }
}
