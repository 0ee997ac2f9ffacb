// The part of the Export page that downloads a backup.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { today } from "../../text/format.ts";
import { Form } from "../../ui/controls.tsx";
import { download } from "../../ui/copy.tsx";
import { Section } from "../../ui/layout.tsx";

export function BackupSection(): VNode {
  const [savedAs, setSavedAs] = useState<string>();

  async function run(): Promise<void> {
    setSavedAs(undefined);
    const approved = await tap(changes.beginBackup());
    if (!approved) return;

    const text = await api().downloadBackup(approved.result.ticket);
    const { checkBackup } = await import("../../../src/protocol/backup-file.ts");
    await checkBackup(text.trimEnd().split("\n"));
    const name = `covault-${today()}.backup`;
    download(name, text);
    setSavedAs(name);
  }

  return (
    <Section
      title="Backup"
      intro="The whole vault, with its agents, keys and logs, still encrypted. “covault restore” puts it into an empty vault on any host."
    >
      <Form submit="Download a backup" onSubmit={run}>
        <p class="muted">
          It opens only with the vault's root key, which is not in it. On a hosted service, only the operator has that
          key.
        </p>
      </Form>
      {savedAs && (
        <p class="notice good" role="status">
          Checked and saved as {savedAs}.
        </p>
      )}
    </Section>
  );
}
