import { resolve } from "node:path";
import { DEFAULT_DATA } from "../../node/options.ts";
import { connect } from "../connection/connect.ts";
import { command, PROFILE } from "../framework/command.ts";
import { note } from "../framework/output.ts";

const DATA_FOLDER = { data: { takes: "DIR", text: "The vault's data folder (default: .covault)" } } as const;

export const serve = command({
  summary: "Run a vault and its console on this machine",
  options: {
    port: { takes: "N", text: "The port (default: 8787)" },
    host: { takes: "ADDRESS", text: "The address to listen on (default: 127.0.0.1)" },
    ...DATA_FOLDER,
  },
  run: async (options) => (await import("../../node/serve.ts")).runServer(options),
});

export const mcp = command({
  summary: "Serve the Model Context Protocol on stdin and stdout",
  options: PROFILE,
  run: async (options) => (await import("../../mcp/stdio.ts")).serveMcpOnStdio(connect(options)),
});

const ON_DATABASE = "It works on the database itself: the one in LIBSQL_URL, or else the file in the data folder.";

const folderOf = ({ data = DEFAULT_DATA }: { data?: string }): string => resolve(data);

export const backup = command({
  summary: "Take a consistent, still encrypted copy of a vault while it serves",
  args: "FILE",
  more: ON_DATABASE,
  options: DATA_FOLDER,
  async run(options, file) {
    await (await import("../../node/backup.ts")).backUp(process.env, folderOf(options), file);
    note(`Wrote ${file}. It opens only with the root key, which is not in it.`);
  },
});

export const restore = command({
  summary: "Restore a backup into an empty database",
  args: "FILE",
  more: ON_DATABASE,
  options: DATA_FOLDER,
  async run(options, file) {
    await (await import("../../node/backup.ts")).restore(process.env, folderOf(options), file);
    note("Restored. Start the vault with its root key: as COVAULT_ROOT_KEY, or as root.key in the data folder.");
  },
});

export const rotateKey = command({
  summary: "Replace the root key, without downtime",
  more: `${ON_DATABASE}
A key in the data folder is replaced in one step. With COVAULT_ROOT_KEY, give the new one as COVAULT_NEW_ROOT_KEY.`,
  options: {
    finish: { text: "With the new key as COVAULT_ROOT_KEY: drop the old one" },
    abort: { text: "With the old key: drop the new one" },
    ...DATA_FOLDER,
  },
  run: async (options) =>
    note(
      await (await import("../../node/rotation.ts")).rotateRootKey(
        process.env,
        folderOf(options),
        options.abort ? "abort" : options.finish ? "finish" : "begin",
      ),
    ),
});
