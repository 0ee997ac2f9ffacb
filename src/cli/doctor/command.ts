import { withoutTokens } from "../../protocol/errors.ts";
import { command, JSON_AND_PROFILE } from "../framework/command.ts";
import { EXIT } from "../framework/errors.ts";
import { columns, show } from "../framework/output.ts";
import { MANIFEST_NAME } from "../project/root.ts";
import type { Check } from "./check.ts";
import { checkDataFolder } from "./data-folder.ts";
import { checkFileModes } from "./file-modes.ts";
import { checkManifest } from "./manifest.ts";
import { checkPresets } from "./presets.ts";
import { readProject } from "./project.ts";
import { checkReferences } from "./references.ts";
import { checkVault, failure } from "./vault.ts";

export const doctor = command({
  summary: "Check the connection, the token, the clock, file modes, this project's references and the entries' presets",
  more: `It also warns if this account can read a vault's root key. It reads no value and changes nothing.

The exit status is 1 if a check failed. Warnings alone leave it 0.`,
  options: JSON_AND_PROFILE,
  async run(options) {
    const { checks: vaultChecks, client, origin } = await checkVault(options);
    const project = readProject();
    const references = await checkReferences(project, client).catch((error) => [failure("references", error)]);
    const manifest = await checkManifest(options).catch((error) => [failure(MANIFEST_NAME, error)]);
    const presets = await checkPresets(client).catch((error) => [failure("presets", error)]);

    const all = [
      ...vaultChecks,
      ...checkFileModes(project),
      ...references,
      ...manifest,
      ...presets,
      ...checkDataFolder(origin),
    ];
    const checks = all.map((check) => ({ ...check, message: withoutTokens(check.message) }));
    show(options, checks, () => columns(checks.flatMap(rowsOf)));
    return checks.some(({ status }) => status === "failed") ? EXIT.failed : 0;
  },
});

function rowsOf({ status, check, message, next_step }: Check): string[][] {
  const row = [status, check, message];
  return next_step ? [row, ["", "", `hint: ${next_step}`]] : [row];
}
