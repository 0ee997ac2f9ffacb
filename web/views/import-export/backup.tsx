// The part of the Export page that downloads a backup.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { transportOver } from "../../../src/client/connection.ts";
import { checkBackup, chunksOf, linesIn } from "../../../src/protocol/backup-file.ts";
import { randomBytes, sha256Hex } from "../../../src/protocol/bytes.ts";
import { VaultError } from "../../../src/protocol/errors.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { today } from "../../text/format.ts";
import { Check, Form } from "../../ui/controls.tsx";
import { Copyable, download } from "../../ui/copy.tsx";
import { showDialog } from "../../ui/dialog.tsx";
import { Section } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";

const KEY_BYTES = 32;

export function BackupSection(): VNode {
  const status = useLoad(() => api().backupStatus(), "once");
  const [wantsOwnKey, setWantsOwnKey] = useState(false);
  const [savedAs, setSavedAs] = useState<string>();

  async function run(): Promise<void> {
    setSavedAs(undefined);
    const keyBytes = wantsOwnKey ? randomBytes(KEY_BYTES) : undefined;
    const approved = await tap(changes.beginBackup(keyBytes && (await sha256Hex(keyBytes))));
    if (!approved) return;

    const ownKey = keyBytes && btoa(String.fromCharCode(...keyBytes));
    const file = await fetchChecked(approved.result.ticket, ownKey);
    const name = `covault-${today()}.backup`;
    download(name, file);
    setSavedAs(name);
    if (ownKey) await showOwnKey(name, ownKey);
  }

  return (
    <Section
      title="Backup"
      intro="The whole vault, with its agents, keys and logs, still encrypted. “covault restore” puts it into an empty vault on any host."
    >
      <Form submit="Download a backup" onSubmit={run}>
        <Loaded from={status}>
          {({ hosted }) =>
            hosted ? (
              <Check
                label="Make it open with a key of my own"
                hint="You need this to move to another host. Otherwise it opens only with a key that the operator holds."
                value={wantsOwnKey}
                onChange={setWantsOwnKey}
              />
            ) : (
              <p class="muted">It opens only with the vault's root key, which is not in it.</p>
            )
          }
        </Loaded>
      </Form>
      {savedAs && (
        <p class="notice good" role="status">
          Checked and saved as {savedAs}.
        </p>
      )}
    </Section>
  );
}

/** Checks the backup as it arrives. Each line goes into a blob, which the browser may keep on disk. */
async function fetchChecked(ticket: string, ownKey: string | undefined): Promise<Blob> {
  const parts: Blob[] = [];
  async function* kept(body: ReadableStream<Uint8Array>): AsyncGenerator<string> {
    for await (const line of linesIn(chunksOf(body))) {
      parts.push(new Blob([line, "\n"]));
      yield line;
    }
  }

  // The client would report a copy that fails its check as a vault that is out of reach.
  let failure: unknown;
  const transport = transportOver(async (request) => {
    const response = await fetch(request);
    if (response.status !== 200 || !response.body) return response;
    parts.length = 0;
    await checkBackup(kept(response.body)).catch((error) => {
      if (!(error instanceof VaultError)) throw error;
      failure = error;
    });
    return new Response();
  });
  await api().downloadBackup(ticket, { ownKey, transport });
  if (failure) throw failure;
  return new Blob(parts);
}

function showOwnKey(fileName: string, key: string): Promise<void> {
  const content = (
    <>
      <p>
        {fileName} opens only with this key, which is shown once. Keep it apart from the file: together they show every
        value that is not hardware-only.
      </p>
      <Copyable what="the backup's key" text={key} />
      <p class="muted">To restore the backup, give the key as COVAULT_ROOT_KEY.</p>
    </>
  );
  return showDialog("Save the backup's key", content, { shownOnce: true });
}
