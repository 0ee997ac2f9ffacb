// Keeps the pages true when the vault is changed somewhere else: on a phone, in another tab, or by an agent. Every view
// loads again when `revision` rises, so this only has to notice a change.
import { api, reader, refresh, revision, session } from "./session.ts";

const POLL_MS = 10_000;

/** The number of the latest change that the views have been loaded for. */
let loadedSeq: number | undefined;

async function latestSeq(): Promise<number | undefined> {
  if (!session.value) return undefined;
  // A look that fails is made up for by the next.
  const head = await api()
    .changeHead()
    .catch(() => undefined);
  return head?.seq;
}

async function noteLoad(): Promise<void> {
  loadedSeq = (await latestSeq()) ?? loadedSeq;
}

async function refreshIfChanged(): Promise<void> {
  if (document.hidden) return;
  const seq = await latestSeq();
  if (seq === undefined || seq === loadedSeq) return;
  loadedSeq = seq;
  refresh();
}

function handleVisibility(): void {
  // Only an admin may ask about changes, so the read-only view loads again whenever its user comes back.
  if (reader.value && !document.hidden) refresh();
  else refreshIfChanged();
}

export function followChanges(): void {
  session.watch(noteLoad);
  revision.watch(noteLoad);
  setInterval(refreshIfChanged, POLL_MS);
  document.addEventListener("visibilitychange", handleVisibility);
}
