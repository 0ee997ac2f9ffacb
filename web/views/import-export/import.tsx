import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import type { ImportedEntry, Parsed } from "../../../src/importers/item.ts";
import { alreadyThere, inBatches, lostScopes, scopesFor, wireEntry } from "../../../src/importers/plan.ts";
import { requireFileSize } from "../../../src/importers/text.ts";
import type { NewEntry } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { encryptField, type L3Key, newL3Context } from "../../crypto/l3.ts";
import { go } from "../../state/router.ts";
import { api } from "../../state/session.ts";
import { KIND_NAMES } from "../../text/field-kinds.ts";
import { count, replaceControlChars } from "../../text/format.ts";
import { Check, Form, Problem, TextInput, useDraft } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { Page, Row } from "../../ui/layout.tsx";
import { toast } from "../../ui/toast.tsx";
import { ScopePicker } from "../agents/scope-picker.tsx";
import { needL3Key } from "../keys/l3-key.tsx";

const PREVIEWED = 8;

type Preview = Parsed & { existing: Map<ImportedEntry, number> };

async function read(file: File): Promise<Preview> {
  requireFileSize(file.size);
  // The parsers are loaded only now, so that they weigh on no other view.
  const { readImport } = await import("../../../src/importers/read.ts");
  const passphrase = async (): Promise<string> => {
    const typed = await openDialog<string>((close) => <AskPassphrase close={close} />);
    if (typed === undefined) throw new Error("The file is encrypted, and needs its passphrase.");
    return typed;
  };
  const {
    text: _,
    encoding,
    ...parsed
  } = await readImport({ bytes: new Uint8Array(await file.arrayBuffer()), name: file.name, passphrase });
  if (encoding === "windows-1252")
    parsed.warnings.unshift("The file is not UTF-8, so it was read as Windows-1252. Check any accents.");
  parsed.warnings.push(...lostScopes(parsed.entries, await api().listScopes()));
  return { ...parsed, existing: await alreadyThere(api(), parsed.entries) };
}

export function Import(): VNode {
  const [state, setState] = useState<{ reading?: true; preview?: Preview; error?: unknown }>({});
  function take(input: HTMLInputElement): void {
    const file = input.files?.[0];
    if (!file) return;
    setState({ reading: true });
    read(file).then(
      (preview) => setState({ preview }),
      (error: unknown) => setState({ error }),
    );
  }
  return (
    <Page title="Import" intro="The file is read in this browser. Nothing is sent until you tap.">
      {state.reading ? (
        <div class="loading" role="status" aria-label="Reading the file" />
      ) : state.preview ? (
        <Confirm preview={state.preview} cancel={() => setState({})} />
      ) : (
        <label class="empty drop">
          <strong>Drop a file here, or choose one</strong>
          <span class="muted">
            .env, 1Password, Bitwarden, KeePass, LastPass, a browser's passwords, otpauth URIs, or a Covault export
          </span>
          <input type="file" onChange={(event) => take(event.currentTarget)} />
        </label>
      )}
      <Problem error={state.error} />
    </Page>
  );
}

async function encrypted(entry: ImportedEntry, scopes: string, key: L3Key | undefined): Promise<NewEntry> {
  const secret = entry.fields.filter(({ kind }) => kind === "l3");
  if (!key || secret.length === 0) return wireEntry(entry, scopes);
  const context = newL3Context();
  const ciphertexts = new Map<string, string>();
  for (const { name, value } of secret) ciphertexts.set(name, await encryptField(key, { context, field: name }, value));
  return { ...wireEntry(entry, scopes, ciphertexts), l3_context: context };
}

function Confirm({
  preview: { format, entries, warnings, existing },
  cancel,
}: {
  preview: Preview;
  cancel(): void;
}): VNode {
  const { draft, bind } = useDraft({ scopes: "", skip: true });
  const [done, setDone] = useState<ReadonlySet<ImportedEntry>>(new Set());
  const chosen = entries.filter((entry) => !(draft.skip && existing.has(entry)));
  const left = chosen.filter((entry) => !done.has(entry));

  /** After a cancelled tap it goes on from where it was. */
  async function run(): Promise<void> {
    const needsKey = left.some(({ fields }) => fields.some(({ kind }) => kind === "l3"));
    const key = needsKey ? await needL3Key() : undefined;
    if (needsKey && !key)
      throw new Error("The file has card numbers, identity numbers or private keys, which need L3 to be unlocked.");
    const known = await api().listScopes();
    let sent = 0;
    for (const batch of inBatches(
      await Promise.all(left.map((entry) => encrypted(entry, scopesFor(entry, draft.scopes, known), key))),
    )) {
      if (!(await tap(changes.importEntries(batch)))) return;
      sent += batch.length;
      setDone(new Set([...done, ...left.slice(0, sent)]));
    }
    toast(
      `Imported ${count(chosen.length, "entry", "entries")}.${chosen.length === entries.length && warnings.length === 0 ? " Now delete the file." : ""}`,
    );
    go("/entries");
  }

  const fieldsOf = ({ fields }: ImportedEntry): string =>
    fields.map(({ name, kind }) => (kind === "plain" ? name : `${name} (${KIND_NAMES[kind]})`)).join(" · ");
  return (
    <Form submit={`Import ${count(left.length, "entry", "entries")}`} onSubmit={run} onCancel={cancel}>
      <h2>{`${format}: ${count(entries.length, "entry", "entries")}`}</h2>
      <ul class="rows">
        {entries.slice(0, PREVIEWED).map((entry, i) => (
          <Row key={i} title={entry.name} detail={fieldsOf(entry)} />
        ))}
        {entries.length > PREVIEWED && <Row title={`And ${entries.length - PREVIEWED} more`} />}
      </ul>
      {warnings.length > 0 && (
        <details class="notice warn" open={warnings.length <= PREVIEWED}>
          <summary>{count(warnings.length, "warning")}</summary>
          {warnings.map((warning, i) => (
            <p key={i}>{replaceControlChars(warning)}</p>
          ))}
        </details>
      )}
      {existing.size > 0 && (
        <Check
          label={`Skip ${count(existing.size, "entry", "entries")} that the vault already has`}
          hint="Same name, fields and readable values. Use-only and L3 values cannot be compared."
          {...bind("skip")}
        />
      )}
      <ScopePicker legend="Who reaches them" hint="With none ticked, only all-access tokens do." {...bind("scopes")} />
      {done.size > 0 && <progress aria-label="Imported so far" value={done.size} max={chosen.length} />}
    </Form>
  );
}

function AskPassphrase({ close }: { close: Close<string> }): VNode {
  const [typed, setTyped] = useState("");
  return (
    <Dialog title="The file is encrypted" onCancel={close}>
      <Form submit="Open" onSubmit={() => close(typed)} onCancel={() => close()}>
        <TextInput label="Passphrase" type="password" required value={typed} onChange={setTyped} />
      </Form>
    </Dialog>
  );
}
