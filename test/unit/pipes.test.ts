import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { openPipes } from "../../src/cli/run/pipes.ts";
import { scratchFolder } from "../support/commands.ts";

/** Takes two pipes, checks that each works and has no name, and gives their inodes. */
function take(stock) {
  return openPipes(2, stock).map(({ read, write }) => {
    onTestFinished(() => fs.closeSync(read));
    fs.writeSync(write, "through");
    fs.closeSync(write);
    const stats = fs.fstatSync(read);
    expect([stats.isFIFO(), stats.nlink, fs.readFileSync(read, "utf8")]).toEqual([true, 0, "through"]);
    return stats.ino;
  });
}

describe.runIf(process.platform === "linux")("output pipes", () => {
  test("come from a private stock that refills, and none comes twice", () => {
    const stock = join(scratchFolder(), "stock");
    const inodes = Array.from({ length: 33 }, () => take(stock)).flat();
    expect(new Set(inodes).size).toBe(66);
    expect([fs.statSync(stock).mode & 0o777, fs.readdirSync(stock).length]).toEqual([0o700, 62]);
  });

  test("are never a file that lies in the stock", () => {
    const stock = scratchFolder();
    fs.writeFileSync(join(stock, "0"), "");
    expect(take(stock)).toHaveLength(2);
    expect(fs.readFileSync(join(stock, "0"), "utf8")).toBe("");
  });

  test.each([
    ["open to others", (folder) => fs.chmodSync(folder, 0o755)],
    ["another user's", () => void vi.spyOn(process, "geteuid").mockReturnValue(process.geteuid() + 1)],
    [
      "a link",
      (folder) => {
        const link = join(scratchFolder(), "link");
        fs.symlinkSync(folder, link);
        return link;
      },
    ],
    ["out of reach", (folder) => join(folder, "no", "such")],
  ])("are made to order, leaving nothing, if the stock is %s", (_, spoil) => {
    const [folder, temporary] = [scratchFolder(), scratchFolder()];
    onTestFinished(() => void [vi.restoreAllMocks(), vi.unstubAllEnvs()]);
    const stock = spoil(folder) ?? folder;
    vi.stubEnv("TMPDIR", temporary);
    expect(take(stock)).toHaveLength(2);
    expect([fs.readdirSync(folder), fs.readdirSync(temporary)]).toEqual([[], []]);
  });
});
