import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Agent } from "../src/protocol/wire/agents.ts";
import { AREAS, viewAt } from "./routes.tsx";
import { useCell } from "./state/cell.ts";
import { path } from "./state/router.ts";
import { api, signOut } from "./state/session.ts";
import { Button } from "./ui/controls.tsx";
import { Brand, Icon } from "./ui/icon.tsx";
import { Badge, Empty, Page } from "./ui/layout.tsx";
import { useLoad } from "./ui/load.tsx";

export function Shell({ me }: { me: Agent }): VNode {
  const here = useCell(path);
  const pathname = here.split("?")[0];
  const area = AREAS.find(({ tabs }) => tabs.some(([to]) => here.startsWith(to)));
  const tabs = area && area.tabs.length > 1 && area.tabs.some(([to]) => to === pathname) ? area.tabs : [];
  const waiting = usePendingCount();
  useEffect(() => void scrollTo(0, 0), [here]);
  return (
    <div class="shell">
      <header class="side">
        <Brand />
        <nav aria-label="Main">
          {AREAS.map((one) => (
            <a key={one.name} href={`#${one.tabs[0][0]}`} aria-current={one === area ? "page" : undefined}>
              <Icon name={one.icon} />
              {one.name}
              {one.icon === "requests" && waiting > 0 && <Badge tone="warn">{waiting}</Badge>}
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
        {tabs.length > 0 && (
          <nav class="tabs" aria-label={area?.name}>
            {tabs.map(([to, text]) => (
              <a key={to} href={`#${to}`} aria-current={to === pathname ? "page" : undefined}>
                {text}
              </a>
            ))}
          </nav>
        )}
        <div key={here}>
          {viewAt(here) ?? (
            <Page title="Not found">
              <Empty title="There is nothing at this address." />
            </Page>
          )}
        </div>
      </main>
    </div>
  );
}

const POLL_MS = 30_000;

function usePendingCount(): number {
  const [polls, setPolls] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setPolls((before) => before + 1), POLL_MS);
    return () => clearInterval(timer);
  }, []);
  return useLoad(() => api().page("/api/requests?status=pending"), [polls]).value?.items.length ?? 0;
}
