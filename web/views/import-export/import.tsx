// The Import page. The file is parsed in the browser, previewed, and then sent in changes that each take a tap.
import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { compareWithVault } from "../../../src/importers/compare.ts";
import { lostScopes, quotaWarning } from "../../../src/importers/plan.ts";
import type { Source } from "../../../src/importers/read.ts";
import { type MappedColumn, type TableChoices, UnmappedTable } from "../../../src/importers/table/mapping.ts";
import { requireFileSize } from "../../../src/importers/text.ts";
import { api } from "../../state/session.ts";
import { askText } from "../../ui/ask-name.tsx";
import { Button, Problem } from "../../ui/controls.tsx";
import { Page } from "../../ui/layout.tsx";
import { loadPart } from "../../ui/load.tsx";
import { TableChoicesForm } from "./import-columns.tsx";
import { ImportForm, type Preview } from "./import-preview.tsx";

interface State {
  source?: Source;
  /** How much of the comparison with the vault is done, from 0 to 1, while the file is being read. */
  reading?: number;
  /** These outlast a refusal, so that the user can change the choice that caused it, and go on where they were. */
  preview?: Preview;
  columns?: MappedColumn[];
  clients?: string[];
  error?: unknown;
}

export function Import(): VNode {
  const [state, setState] = useState<State>({});
  const { source, reading, preview, columns, clients, error } = state;
  const latest = useRef<Source | undefined>(undefined);

  async function read(next: Source): Promise<void> {
    // The user may change a column while the file is still being read, and only the last choice counts.
    latest.current = next;
    function show(state: State): void {
      if (latest.current === next) setState(state);
    }

    const table = { source: next, preview, columns, clients };
    const showProgress = (share: number): void => show({ ...table, reading: share });
    showProgress(0);
    try {
      const fresh = await readPreview(next, (done, total) => showProgress(done / total));
      show({ source: next, preview: fresh, columns: fresh.columns, clients: fresh.clients });
    } catch (error) {
      show({ ...table, ...(error instanceof UnmappedTable && { columns: error.columns }), error });
    }
  }

  async function openFile(input: HTMLInputElement): Promise<void> {
    const file = input.files?.[0];
    if (!file) return;
    try {
      requireFileSize(file.size);
      await read({ bytes: new Uint8Array(await file.arrayBuffer()), name: file.name, passphrase: askPassphrase });
    } catch (error) {
      setState({ error });
    }
  }

  function content(): VNode | null {
    if (reading === 0) return <div class="loading" role="status" aria-label="Reading the file" />;
    if (reading !== undefined) return <progress aria-label="Comparing with the vault" value={reading} max={1} />;
    if (preview && !error) return null;
    if (columns) {
      return (
        <div class="actions">
          <Button onClick={() => setState({})}>Choose another file</Button>
        </div>
      );
    }
    return (
      <label class="empty drop">
        <strong>Drop a file here, or choose one</strong>
        <span class="muted">
          A .env file, a spreadsheet or CSV, a password manager's export, a KeePass database, or a developer's
          credentials
        </span>
        <input type="file" onChange={(event) => openFile(event.currentTarget)} />
      </label>
    );
  }

  return (
    <Page title="Import" intro="The file is read in this browser. Nothing is sent until you tap.">
      <Problem error={error} />
      {error instanceof UnmappedTable && <p>Choose below which column holds the name, and which the password.</p>}
      {source && columns && (
        <TableChoicesForm
          columns={columns}
          clients={clients ?? []}
          choices={source}
          onChange={(choices: TableChoices) => read({ ...source, ...choices })}
        />
      )}
      {content()}
      {/* The form stays while a changed column is read or refused, and so keeps its ticks. */}
      {preview && (
        <div hidden={reading !== undefined || error !== undefined}>
          <ImportForm preview={preview} cancel={() => setState({})} />
        </div>
      )}
    </Page>
  );
}

async function readPreview(source: Source, progress: (done: number, total: number) => void): Promise<Preview> {
  // The parsers are loaded only now, so that they do not slow down the other views.
  const { readImport } = await loadPart(import("../../../src/importers/read.ts"));
  const { text: _, encoding, ...parsed } = await loadPart(readImport(source));
  if (encoding === "windows-1252") {
    parsed.warnings.unshift("The file is not UTF-8, so it was read as Windows-1252. Check any accents.");
  }

  parsed.warnings.push(...lostScopes(parsed.entries, await api().listScopes()));
  const comparison = await compareWithVault(api(), parsed.entries, progress);
  const { daily_row_quota } = await api().status();
  const ofQuota = quotaWarning(parsed.entries.length - comparison.same.size - comparison.alike.size, daily_row_quota);
  if (ofQuota) parsed.warnings.unshift(ofQuota);
  return { ...parsed, ...comparison };
}

async function askPassphrase(): Promise<string> {
  const typed = await askText({
    title: "The file is encrypted",
    label: "Passphrase",
    type: "password",
    submit: "Open",
    act: async (passphrase) => passphrase,
  });
  if (typed === undefined) throw new Error("The file is encrypted, and needs its passphrase.");
  return typed;
}
