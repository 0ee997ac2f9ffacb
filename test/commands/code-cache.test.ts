import { cpSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cachePath } from "../../src/cli/code-cache.ts";
import { launch, scratchFolder } from "../support/commands.ts";

function copyOfBuild() {
  const dist = scratchFolder();
  cpSync("dist/covault.cjs", join(dist, "covault.cjs"));
  const [name] = readFileSync(join(dist, "covault.cjs"), "utf8").match(/chunks\/run-\w+\.js/);
  cpSync(join("dist", name), join(dist, name));
  cpSync(cachePath(join("dist", name)), cachePath(join(dist, name)));
  return { executable: join(dist, "covault.cjs"), script: join(dist, name) };
}

test("a fresh Node accepts the bytecode that the build made", async () => {
  const { script } = copyOfBuild();
  const check = `const { readFileSync: read } = fs, [, script, cache] = process.argv;
    new vm.Script(read(script, "utf8"), { cachedData: read(cache) }).cachedDataRejected`;
  expect((await launch(process.execPath, ["-p", check, script, cachePath(script)]).done).stdout).toBe("false\n");
});

test.each([
  ["missing", (cache) => rmSync(cache)],
  ["empty", (cache) => writeFileSync(cache, "")],
  ["cut short", (cache) => truncateSync(cache, 5000)],
  ["of another Node", (cache) => writeFileSync(cache, readFileSync(cache).fill(0, 4, 8))],
])("run works when its bytecode is %s", async (_, spoil) => {
  const { executable, script } = copyOfBuild();
  spoil(cachePath(script));
  expect(await launch(executable, ["run", "--", "echo", "runs"]).done).toMatchObject({ status: 0, stdout: "runs\n" });
});
