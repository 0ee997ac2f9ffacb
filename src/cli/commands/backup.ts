// These commands open the database itself. They use no token, and do not go through the API.
import { dataFolder } from "../arguments.ts";
import { command, DATA_FOLDER } from "../framework/command.ts";
import { note } from "../framework/output.ts";

const ON_DATABASE = "It works on the database itself: the one in LIBSQL_URL, or else the file in the data folder.";

export const backup = command({
  summary: "Take a consistent, still encrypted copy of a vault while it serves",
  args: "FILE",
  more: ON_DATABASE,
  options: DATA_FOLDER,
  async run(options, file) {
    const backups = await import("../../node/backup.ts");
    await backups.backUp(process.env, dataFolder(options), file);
    note(`Wrote ${file}. It opens only with the root key, which is not in it.`);
  },
});

export const restore = command({
  summary: "Restore a backup into an empty database",
  args: "FILE",
  more: ON_DATABASE,
  options: DATA_FOLDER,
  async run(options, file) {
    const backups = await import("../../node/backup.ts");
    await backups.restore(process.env, dataFolder(options), file);
    note("Restored. Start the vault with its root key: as COVAULT_ROOT_KEY, or as root.key in the data folder.");
  },
});
