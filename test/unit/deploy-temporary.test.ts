import { spawnSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { scratchFolder } from "../support/commands.ts";

test.each(["SIGINT", "SIGTERM", "SIGHUP"])("a deploy that gets %s removes its secrets, and dies of it", (signal) => {
  const file = join(scratchFolder(), "upload.json");
  writeFileSync(file, "{}");
  const contents = `
    import { removerOf } from "./src/node/temporary.ts";
    removerOf(${JSON.stringify(file)});
    setTimeout(() => {}, 60_000);
    process.kill(process.pid, "${signal}");`;
  const stdin = { contents, resolveDir: process.cwd() };
  const { outputFiles } = buildSync({ stdin, bundle: true, platform: "node", write: false });

  const ended = spawnSync(process.execPath, { input: outputFiles[0].text });
  expect([ended.signal, existsSync(file)]).toEqual([signal, false]);
});
