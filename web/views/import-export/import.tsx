// The Import page. The file is parsed in the browser, previewed, and then sent in batches that each take a tap.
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

const PREVIEW_ROWS = 8;

/** `existing` maps each entry that the vault already has to its id there. */
type Preview = Parsed & { existing: Map<ImportedEntry, number> };

async function readPreview(file: File): Promise<Preview> {
  requireFileSize(file.size);
  // The parsers are loaded only now, so that they do not slow down the other views.
  const { readImport } = await import("../../../src/importers/read.ts");
  const passphrase = async (): Promise<string> => {
    const typed = await openDialog<string>((close) => <AskPassphrase close={close} />);
    if (typed === undefined) throw new Error("The file is encrypted, and needs its passphrase.");
    return typed;
  };
  const bytes = new Uint8Array(await file.arrayBuffer());
  const { text: _, encoding, ...parsed } = await readImport({ bytes, name: file.name, passphrase });
  if (encoding === "windows-1252") {
    parsed.warnings.unshift("The file is not UTF-8, so it was read as Windows-1252. Check any accents.");
  }

  const scopes = await api().listScopes();
  parsed.warnings.push(...lostScopes(parsed.entries, scopes));
  const existing = await alreadyThere(api(), parsed.entries);
  return { ...parsed, existing };
}

export function Import(): VNode {
  const [state, setState] = useState<{ reading?: true; preview?: Preview; error?: unknown }>({});

  async function openFile(input: HTMLInputElement): Promise<void> {
    const file = input.files?.[0];
    if (!file) return;
    setState({ reading: true });
    try {
      setState({ preview: await readPreview(file) });
    } catch (error) {
      setState({ error });
    }
  }

  function content(): VNode {
    if (state.reading) return <div class="loading" role="status" aria-label="Reading the file" />;
    if (state.preview) return <ImportForm preview={state.preview} cancel={() => setState({})} />;
    return (
      <label class="empty drop">
        <strong>Drop a file here, or choose one</strong>
        <span class="muted">
          .env, 1Password, Bitwarden, KeePass, LastPass, a browser's passwords, otpauth URIs, or a Covault export
        </span>
        <input type="file" onChange={(event) => openFile(event.currentTarget)} />
      </label>
    );
  }

  return (
    <Page title="Import" intro="The file is read in this browser. Nothing is sent until you tap.">
      {content()}
      <Problem error={state.error} />
    </Page>
  );
}

/** Returns an imported entry as the API takes it, with its hardware-only fields encrypted. */
async function toNewEntry(entry: ImportedEntry, scopes: string, key: L3Key | undefined): Promise<NewEntry> {
  const l3Fields = entry.fields.filter(({ kind }) => kind === "l3");
  if (!key || l3Fields.length === 0) return wireEntry(entry, scopes);

  const context = newL3Context();
  const ciphertexts = new Map<string, string>();
  for (const { name, value } of l3Fields) {
    ciphertexts.set(name, await encryptField(key, { context, field: name }, value));
  }
  return { ...wireEntry(entry, scopes, ciphertexts), l3_context: context };
}

function ImportForm({ preview, cancel }: { preview: Preview; cancel(): void }): VNode {
  const { format, entries, warnings, existing } = preview;
  const { draft, bind } = useDraft({ scopes: "", skip: true });
  const [done, setDone] = useState<ReadonlySet<ImportedEntry>>(new Set());
  const chosen = entries.filter((entry) => !(draft.skip && existing.has(entry)));
  const remaining = chosen.filter((entry) => !done.has(entry));

  /** If a tap is cancelled, submitting again carries on with the entries that have not been sent. */
  async function run(): Promise<void> {
    const needsKey = remaining.some(({ fields }) => fields.some(({ kind }) => kind === "l3"));
    const key = needsKey ? await needL3Key() : undefined;
    if (needsKey && !key) {
      throw new Error(
        "The file has card numbers, identity numbers or private keys. Unlock hardware-only fields to import them.",
      );
    }

    const knownScopes = await api().listScopes();
    const newEntries = await Promise.all(
      remaining.map((entry) => toNewEntry(entry, scopesFor(entry, draft.scopes, knownScopes), key)),
    );
    let sent = 0;
    for (const batch of inBatches(newEntries)) {
      const imported = await tap(changes.importEntries(batch));
      if (!imported) return;
      sent += batch.length;
      setDone(new Set([...done, ...remaining.slice(0, sent)]));
    }

    // The file is safe to delete only if everything in it is now in the vault.
    const isComplete = chosen.length === entries.length && warnings.length === 0;
    const advice = isComplete ? " Now delete the file." : "";
    toast(`Imported ${count(chosen.length, "entry", "entries")}.${advice}`);
    go("/entries");
  }

  const fieldsOf = ({ fields }: ImportedEntry): string =>
    fields.map(({ name, kind }) => (kind === "plain" ? name : `${name} (${KIND_NAMES[kind]})`)).join(" · ");
  return (
    <Form submit={`Import ${count(remaining.length, "entry", "entries")}`} onSubmit={run} onCancel={cancel}>
      <h2>{`${format}: ${count(entries.length, "entry", "entries")}`}</h2>
      <ul class="rows">
        {entries.slice(0, PREVIEW_ROWS).map((entry, i) => (
          <Row key={i} title={entry.name} detail={fieldsOf(entry)} />
        ))}
        {entries.length > PREVIEW_ROWS && <Row title={`And ${entries.length - PREVIEW_ROWS} more`} />}
      </ul>
      {warnings.length > 0 && (
        <details class="notice warn" open={warnings.length <= PREVIEW_ROWS}>
          <summary>{count(warnings.length, "warning")}</summary>
          {warnings.map((warning, i) => (
            <p key={i}>{replaceControlChars(warning)}</p>
          ))}
        </details>
      )}
      {existing.size > 0 && (
        <Check
          label={`Skip ${count(existing.size, "entry", "entries")} that the vault already has`}
          hint="Same name, fields and readable values. Use-only and hardware-only values cannot be compared."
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
