import { dataFolder } from "../arguments.ts";
import { command, DATA_FOLDER } from "../framework/command.ts";
import { note } from "../framework/output.ts";

export const rotateKey = command({
  summary: "Replace the root key, without downtime",
  more: `It works on the database itself: the one in LIBSQL_URL, or else the file in the data folder.
A key in the data folder is replaced in one step. With COVAULT_ROOT_KEY, give the new one as COVAULT_NEW_ROOT_KEY.`,
  options: {
    finish: { text: "With the new key as COVAULT_ROOT_KEY: drop the old one" },
    abort: { text: "With the old key: drop the new one" },
    ...DATA_FOLDER,
  },
  async run(options) {
    const { rotateRootKey } = await import("../../node/rotation.ts");
    const outcome = await rotateRootKey(process.env, dataFolder(options), stepOf(options));
    note(outcome);
  },
});

function stepOf(options: { finish?: boolean; abort?: boolean }): "begin" | "finish" | "abort" {
  if (options.abort) return "abort";
  if (options.finish) return "finish";
  return "begin";
}
