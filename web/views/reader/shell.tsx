// The read-only view for a person with a token. It has only these pages, whatever the token may do in the API.
import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { useCell } from "../../state/cell.ts";
import { path } from "../../state/router.ts";
import { reader, signOut, vaultName } from "../../state/session.ts";
import { Button } from "../../ui/controls.tsx";
import { Empty, Page } from "../../ui/layout.tsx";
import { SessionWarning } from "../../ui/session-warning.tsx";
import { useSearchShortcut } from "../entries/search-shortcut.ts";
import { AskForAccess } from "./ask.tsx";
import { ReaderEntries, ReaderEntry } from "./entries.tsx";
import { TokenSignIn } from "./sign-in.tsx";

const TABS = [
  ["/entries", "Entries"],
  ["/ask", "Ask for access"],
] as const;

export function Reader(): VNode {
  const signedIn = useCell(reader);
  return signedIn ? <Pages name={signedIn.me.name} /> : <TokenSignIn vaultName={vaultName.value} />;
}

function Pages({ name }: { name: string }): VNode {
  const currentPath = useCell(path);
  useEffect(() => {
    // The list of entries goes back to where it was left.
    if (currentPath !== "/entries") scrollTo(0, 0);
  }, [currentPath]);
  useSearchShortcut();

  return (
    <div class="reader">
      <header>
        <strong class="vault-name">{vaultName.value}</strong>
        <div class="who">
          <span>
            <strong>{name}</strong>
            <small>Read-only</small>
          </span>
          <Button tone="quiet" icon="leave" label="Sign out" onClick={() => signOut()} />
        </div>
      </header>
      <main>
        <SessionWarning />
        <nav class="tabs" aria-label="Main">
          {TABS.map(([to, text]) => (
            <a key={to} href={`#${to}`} aria-current={currentPath.startsWith(to) ? "page" : undefined}>
              {text}
            </a>
          ))}
        </nav>
        <div key={currentPath}>{viewAt(currentPath)}</div>
      </main>
    </div>
  );
}

function viewAt(currentPath: string): VNode {
  if (currentPath === "/entries") return <ReaderEntries />;
  if (currentPath === "/ask") return <AskForAccess />;
  const [, id] = /^\/entries\/(\d{1,15})$/.exec(currentPath) ?? [];
  if (id) return <ReaderEntry id={Number(id)} />;
  return (
    <Page title="Not in this view" tabTitle={vaultName.value}>
      <Empty title="A token only reads entries.">To manage the vault, sign out and use a hardware key.</Empty>
    </Page>
  );
}
