// The Export page. The file is put together in the browser, because only the browser can decrypt hardware-only fields.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { encryptAge, loadAge } from "../../../src/importers/age.ts";
import { EXPORT_FORMAT } from "../../../src/importers/covault.ts";
import type { Entry, FieldValue } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { decryptField, type L3Key } from "../../crypto/l3.ts";
import { api, signedIn } from "../../state/session.ts";
import { countEntries, nowInSeconds, quote, today } from "../../text/format.ts";
import { Check, Form, TextInput, useDraft } from "../../ui/controls.tsx";
import { download } from "../../ui/copy.tsx";
import { Page } from "../../ui/layout.tsx";
import { loadPart } from "../../ui/load.tsx";
import { needL3Key } from "../keys/l3-key.tsx";
import { BackupSection } from "./backup.tsx";

const MIN_PASSPHRASE_CHARS = 12;

/** Decrypts an entry's hardware-only fields. One that fails keeps its ciphertext, and its name is added to `unopened`. */
async function decryptEntry(stored: Entry, key: L3Key | undefined, unopened: string[]): Promise<object> {
  const { l3_context: context = "", ...entry } = stored;

  async function exportedValue(field: string, value: FieldValue): Promise<unknown> {
    if (typeof value === "string" || !("tier" in value)) return value;
    const plaintext = key && (await decryptField(key, { context, field }, value.ciphertext).catch(() => undefined));
    if (plaintext !== undefined) return { tier: "L3", value: plaintext };
    unopened.push(`${quote(field)} of ${quote(entry.name)}`);
    return value;
  }

  const fields = Object.entries(entry.fields).map(async ([field, value]) => [field, await exportedValue(field, value)]);
  return { ...entry, fields: Object.fromEntries(await Promise.all(fields)) };
}

function checkPassphrase(passphrase: string, again: string): void {
  if (passphrase.length < MIN_PASSPHRASE_CHARS) {
    throw new Error(`Use a passphrase of ${MIN_PASSPHRASE_CHARS} characters or more.`);
  }
  if (passphrase !== again) throw new Error("The two passphrases differ.");
}

export function Export(): VNode {
  const { draft, bind } = useDraft({ passphrase: "", again: "", plain: false });
  const [outcome, setOutcome] = useState<{ entries: number; unopened: string[] }>();

  async function run(): Promise<void> {
    if (!draft.plain) {
      checkPassphrase(draft.passphrase, draft.again);
      // `encryptAge` would fetch this only after the tap, when a failure wastes it.
      await loadPart(loadAge());
    }
    const approved = await tap(changes.beginExport());
    if (!approved) return;

    const stored = await api().exportEntries(approved.result.ticket);
    const hasL3 = stored.some(({ l3_context }) => l3_context);
    const key = hasL3 ? await needL3Key() : undefined;
    const unopened: string[] = [];
    const entries = await Promise.all(stored.map((entry) => decryptEntry(entry, key, unopened)));

    const file = { covault_export: EXPORT_FORMAT, origin: location.origin, exported_at: nowInSeconds(), entries };
    const json = JSON.stringify(file, null, 1);
    const name = `covault-${today()}.json`;
    if (draft.plain) download(name, json);
    else download(`${name}.age`, Uint8Array.from(await encryptAge(json, draft.passphrase)));
    setOutcome({ entries: entries.length, unopened });
  }

  return (
    <Page
      title="Export"
      intro="Every entry as JSON, with its use-only and hardware-only values. Covault imports it back, and “age -d” opens it."
    >
      {!signedIn().me.all_access && <p class="notice">You can export only the entries in your scopes.</p>}
      <Form submit="Export entries" onSubmit={run}>
        {!draft.plain && (
          <div class="pair">
            <TextInput label="Passphrase" type="password" required {...bind("passphrase")} />
            <TextInput label="Passphrase again" type="password" required {...bind("again")} />
          </div>
        )}
        <Check
          label="Do not encrypt the file"
          hint="Anything that can read your downloads then has every secret."
          {...bind("plain")}
        />
      </Form>
      {outcome && (
        <p class={outcome.unopened.length > 0 ? "notice warn" : "notice good"} role="status">
          Exported {countEntries(outcome.entries)}.
          {outcome.unopened.length > 0 &&
            ` These hardware-only fields did not open, and are in the file as ciphertext: ${outcome.unopened.join(", ")}.`}
        </p>
      )}
      {signedIn().me.all_access && <BackupSection />}
    </Page>
  );
}
