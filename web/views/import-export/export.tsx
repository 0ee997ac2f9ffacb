import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import { EXPORT_FORMAT } from "../../../src/importers/covault.ts";
import type { Entry } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { decryptField, type L3Key } from "../../crypto/l3.ts";
import { api, signedIn } from "../../state/session.ts";
import { count, nowInSeconds, quote } from "../../text/format.ts";
import { Check, Form, TextInput, useDraft } from "../../ui/controls.tsx";
import { download } from "../../ui/copy.tsx";
import { Page } from "../../ui/layout.tsx";
import { needL3Key } from "../keys/l3-key.tsx";

const MIN_PASSPHRASE_CHARS = 12;

/** A field that does not open keeps its ciphertext, and is named in `unopened`. */
async function opened(
  { l3_context: context = "", ...entry }: Entry,
  key: L3Key | undefined,
  unopened: string[],
): Promise<object> {
  const fields = Object.entries(entry.fields).map(async ([field, stored]) => {
    if (typeof stored === "string" || !("tier" in stored)) return [field, stored];
    const value = key && (await decryptField(key, { context, field }, stored.ciphertext).catch(() => undefined));
    if (value === undefined) unopened.push(`${quote(field)} of ${quote(entry.name)}`);
    return [field, value === undefined ? stored : { tier: "L3", value }];
  });
  return { ...entry, fields: Object.fromEntries(await Promise.all(fields)) };
}

export function Export(): VNode {
  const { draft, bind } = useDraft({ passphrase: "", again: "", plain: false });
  const [outcome, setOutcome] = useState<{ entries: number; unopened: string[] }>();

  async function run(): Promise<void> {
    if (!draft.plain && draft.passphrase.length < MIN_PASSPHRASE_CHARS)
      throw new Error(`Use a passphrase of ${MIN_PASSPHRASE_CHARS} characters or more.`);
    if (!draft.plain && draft.passphrase !== draft.again) throw new Error("The two passphrases differ.");
    const ticket = (await tap(changes.beginExport()))?.result.ticket;
    if (!ticket) return;
    const stored = await api().exportEntries(ticket);
    const hasL3 = stored.some(({ l3_context }) => l3_context);
    const key = hasL3 ? await needL3Key() : undefined;
    const unopened: string[] = [];
    const entries = await Promise.all(stored.map((entry) => opened(entry, key, unopened)));
    const json = JSON.stringify(
      { covault_export: EXPORT_FORMAT, origin: location.origin, exported_at: nowInSeconds(), entries },
      null,
      1,
    );
    const name = `covault-${new Date().toISOString().slice(0, 10)}.json`;
    if (draft.plain) download(name, json);
    else
      download(
        `${name}.age`,
        Uint8Array.from(await (await import("../../../src/importers/age.ts")).encryptAge(json, draft.passphrase)),
      );
    setOutcome({ entries: entries.length, unopened });
  }

  return (
    <Page
      title="Export"
      intro="Every entry as JSON, with its use-only and L3 values. Covault imports it back, and “age -d” opens it."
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
          Exported {count(outcome.entries, "entry", "entries")}.
          {outcome.unopened.length > 0 &&
            ` These L3 fields did not open, and are in the file as ciphertext: ${outcome.unopened.join(", ")}.`}
        </p>
      )}
    </Page>
  );
}
