// These commands open the database itself, unless an option sends them through the API.
import { VaultError } from "../../../protocol/errors.ts";
import { dataFolder } from "../../arguments.ts";
import { command, DATA_FOLDER, PROFILE } from "../../framework/command.ts";
import { CliError } from "../../framework/errors.ts";
import { note } from "../../framework/output.ts";

const ON_DATABASE = "it works on the database itself: the one in LIBSQL_URL, or else the file in the data folder.";
const REVIEW =
  "Whatever was revoked after the backup is back, and so is the recovery code of that time. Review the agents, keys and rules.";

export const backup = command({
  summary: "Take a consistent, still encrypted copy of a vault while it serves",
  args: "FILE",
  more: `Without --download, ${ON_DATABASE}
A standalone Worker has neither, so it needs --download.`,
  options: {
    download: { text: "Get it from the running vault, with an owner's tap" },
    "own-key": {
      takes: "FILE",
      text: "Download a hosted vault's backup under the key in this file, which is made if need be",
    },
    ...PROFILE,
    ...DATA_FOLDER,
  },
  async run(options, file) {
    const ownKey = options["own-key"];
    if (options.download || options.profile || ownKey !== undefined) {
      refuseDataFolder(options);
      const { downloadBackup } = await import("./remote.ts");
      await downloadBackup(options, file);
    } else {
      const { backUp } = await import("../../../node/backup.ts");
      await backUp(process.env, dataFolder(options), file).catch(suggestDownload);
    }
    note(`Wrote ${file}. It opens only with ${ownKey ? `the key in ${ownKey}` : "the root key"}, which is not in it.`);
  },
});

export const restore = command({
  summary: "Restore a backup into an empty vault or database",
  args: "FILE",
  more: `With --url, it takes the setup code from COVAULT_SETUP_CODE, or asks for it. If the backup was made under another
root key than the new vault has, give that key as COVAULT_ROOT_KEY.

Without --url, ${ON_DATABASE}`,
  options: { url: { takes: "URL", text: "Send it to this running vault, which nobody has set up" }, ...DATA_FOLDER },
  async run(options, file) {
    if (options.url !== undefined) {
      refuseDataFolder(options);
      const { uploadBackup } = await import("./remote.ts");
      const origin = await uploadBackup(options.url, file);
      const hint =
        'If its host name has changed, open it, choose "Lost your keys?", and enrol your key with that code.';
      note(`Restored to ${origin}. It opens with that host's root key from now on.`, `${REVIEW} ${hint}`);
      return;
    }
    const backups = await import("../../../node/backup.ts");
    await backups.restore(process.env, dataFolder(options), file);
    note(
      "Restored. Start the vault with its root key: as COVAULT_ROOT_KEY, or as root.key in the data folder.",
      REVIEW,
    );
  },
});

function suggestDownload(error: unknown): never {
  if (!(error instanceof VaultError) || error.code !== "not_found") throw error;
  throw new CliError("not_found", error.message, "For a standalone Worker, or any running vault, use --download.");
}

function refuseDataFolder(options: { data?: string }): void {
  if (options.data === undefined) return;
  throw new CliError("usage", "--data names a database, but the other options name a running vault.", "Drop one.");
}
