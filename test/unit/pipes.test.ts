import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { openOutputPipes, openPipes } from "../../src/cli/run/stdio.ts";
import { scratchFolder } from "../support/commands.ts";

function useTemporaryFolder(folder) {
  vi.stubEnv("TMPDIR", folder);
  onTestFinished(() => vi.unstubAllEnvs());
}

describe.runIf(process.platform === "linux")("output pipes", () => {
  test("are real, private and separate, and leave nothing on disk", () => {
    const folder = scratchFolder();
    useTemporaryFolder(folder);
    const pipes = openPipes(2);
    expect(fs.readdirSync(folder)).toEqual([]);

    const received = pipes.map(({ read, write }, i) => {
      onTestFinished(() => fs.closeSync(read));
      const stats = fs.fstatSync(read);
      expect([stats.isFIFO(), stats.mode & 0o777, stats.nlink]).toEqual([true, 0o600, 0]);
      fs.writeSync(write, `through ${i}`);
      fs.closeSync(write);
      return fs.readFileSync(read, "utf8");
    });
    expect(received).toEqual(["through 0", "through 1"]);
  });

  test("are done without if there is nowhere to make them", () => {
    useTemporaryFolder(join(scratchFolder(), "missing"));
    expect(openOutputPipes()).toEqual([]);
  });
});
