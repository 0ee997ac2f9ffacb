// The page of entries. A wide screen shows the list and the open entry side by side, and a narrow one shows either.
import type { VNode } from "preact";
import { useLayoutEffect } from "preact/hooks";
import { Cell, useCell } from "../../state/cell.ts";
import { api, sessionCell, signedIn } from "../../state/session.ts";
import { Icon } from "../../ui/icon.tsx";
import { Empty, Page } from "../../ui/layout.tsx";
import { Loaded, useKeptLoad } from "../../ui/load.tsx";
import { useCatalogue } from "./catalogue.ts";
import { EntryDetail } from "./detail.tsx";
import { EntryList } from "./list.tsx";

const wideScreen = matchMedia("(width >= 68rem)");
const isWideScreen = new Cell(wideScreen.matches);
wideScreen.addEventListener("change", () => isWideScreen.set(wideScreen.matches));

export function Entries({ openId }: { openId?: number }): VNode {
  const isWide = useCell(isWideScreen);
  const isOpen = openId !== undefined;
  const showsList = isWide || !isOpen;
  useLayoutEffect(() => {
    if (!showsList) scrollTo(0, 0);
  }, [showsList, openId]);
  return (
    <div class={["entries", isWide && "split", isOpen && "open"].filter(Boolean).join(" ")}>
      {showsList && <ListPane openId={openId} />}
      {isOpen && (
        <div key={openId} class="entry-pane">
          <EntryDetail id={openId} />
        </div>
      )}
      {isWide && !isOpen && (
        <div class="entry-pane">
          <Empty title="No entry is open.">
            Press <kbd>/</kbd> to search, the arrows to move, and <kbd>Enter</kbd> to open.
          </Empty>
        </div>
      )}
    </div>
  );
}

/** It is kept, because a notice that came late would move the rows from where the user left them. */
const hadRecoveryCode = sessionCell<boolean | undefined>(undefined);

function ListPane({ openId }: { openId?: number }): VNode {
  const hasRecoveryCode = useKeptLoad(async () => (await api().recovery()).set, hadRecoveryCode);
  const catalogue = useCatalogue();
  const create = (
    <a class="button primary" href="#/entries/new">
      <Icon name="plus" />
      New entry
    </a>
  );
  return (
    <Page title="Entries" tabTitle={openId === undefined ? "Entries" : "Entry"} actions={create}>
      {hasRecoveryCode.value === false && (
        <p class="notice warn">
          This vault has no recovery code. <a href="#/keys">Set one</a> before you lose a key.
        </p>
      )}
      {!signedIn().me.all_access && <p class="notice">You see only the entries in your scopes.</p>}
      <Loaded from={catalogue}>{(loaded) => <EntryList catalogue={loaded} openId={openId} />}</Loaded>
    </Page>
  );
}
