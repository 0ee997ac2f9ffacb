// What surrounds every signed-in view: the sidebar and the row of tabs.
import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { Agent } from "../src/protocol/wire/agents.ts";
import { AREAS, type Area, pageOf, type Tab, viewAt } from "./routes.tsx";
import { useCell } from "./state/cell.ts";
import { pendingRequests } from "./state/pending.ts";
import { path } from "./state/router.ts";
import { signOut } from "./state/session.ts";
import { Button } from "./ui/controls.tsx";
import { Brand, Icon } from "./ui/icon.tsx";
import { Badge, Empty, Page } from "./ui/layout.tsx";
import { SessionWarning } from "./ui/session-warning.tsx";
import { useSearchShortcut } from "./views/entries/search-shortcut.ts";

export function Shell({ me }: { me: Agent }): VNode {
  const currentPath = useCell(path);
  const page = pageOf(currentPath);
  const pathname = page.split("?")[0];
  const area = AREAS.find(({ tabs }) => tabs.some(([to]) => currentPath.startsWith(to)));
  const tabs = tabsAt(area, pathname);
  const pendingCount = useCell(pendingRequests).length;
  useEffect(() => {
    // The list of entries goes back to where it was left.
    if (page !== "/entries") scrollTo(0, 0);
  }, [page]);
  useSearchShortcut();
  return (
    <div class="shell">
      <header class="side">
        <Brand />
        <nav aria-label="Main">
          {AREAS.map((one) => (
            <a key={one.name} href={`#${one.tabs[0][0]}`} aria-current={one === area ? "page" : undefined}>
              <Icon name={one.icon} />
              {one.name}
              {one.icon === "requests" && pendingCount > 0 && <Badge tone="warn">{pendingCount}</Badge>}
            </a>
          ))}
        </nav>
        <div class="who">
          <span>
            <strong>{me.name}</strong>
            <small>{location.host}</small>
          </span>
          <Button tone="quiet" icon="leave" label="Sign out" onClick={() => signOut()} />
        </div>
      </header>
      <main>
        <SessionWarning />
        {tabs.length > 0 && (
          <nav class="tabs" aria-label={area?.name}>
            {tabs.map(([to, text]) => (
              <a key={to} href={`#${to}`} aria-current={to === pathname ? "page" : undefined}>
                {text}
              </a>
            ))}
          </nav>
        )}
        <div key={page}>
          {viewAt(currentPath) ?? (
            <Page title="Not found">
              <Empty title="There is nothing at this address." />
            </Page>
          )}
        </div>
      </main>
    </div>
  );
}

/** Tabs are shown only on a tab's own page, and only if there is more than one. */
function tabsAt(area: Area | undefined, pathname: string | undefined): readonly Tab[] {
  if (!area || area.tabs.length === 1) return [];
  const isTabPage = area.tabs.some(([to]) => to === pathname);
  return isTabPage ? area.tabs : [];
}
