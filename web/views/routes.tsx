import type { VNode } from "preact";
import type { IconName } from "../ui/icon.tsx";
import { Activity } from "./activity/log.tsx";
import { Webhooks } from "./activity/webhooks.tsx";
import { AgentDetail } from "./agents/detail.tsx";
import { UnusedGrantsPage } from "./agents/exposure.tsx";
import { AccessGrid } from "./agents/grid.tsx";
import { Groups } from "./agents/groups.tsx";
import { Agents } from "./agents/list.tsx";
import { RegistrationKeys } from "./agents/registration-keys.tsx";
import { EntryDetail } from "./entries/detail.tsx";
import { EditEntry, NewEntry } from "./entries/editor.tsx";
import { History } from "./entries/history.tsx";
import { Entries } from "./entries/list.tsx";
import { Trash } from "./entries/trash.tsx";
import { Keys } from "./keys/list.tsx";
import { RequestDetail } from "./requests/detail.tsx";
import { Requests } from "./requests/list.tsx";
import { Export } from "./transfer/export.tsx";
import { Import } from "./transfer/import.tsx";

type Tab = readonly [path: string, text: string];

export const AREAS: readonly { name: string; icon: IconName; tabs: readonly [Tab, ...Tab[]] }[] = [
  {
    name: "Entries",
    icon: "entries",
    tabs: [
      ["/entries", "Entries"],
      ["/trash", "Trash"],
      ["/import", "Import"],
      ["/export", "Export"],
    ],
  },
  {
    name: "Agents",
    icon: "agents",
    tabs: [
      ["/agents", "Agents"],
      ["/groups", "Groups"],
      ["/access", "Who reaches what"],
      ["/unused", "Unused grants"],
      ["/registration", "Registration keys"],
    ],
  },
  { name: "Requests", icon: "requests", tabs: [["/requests", "Requests"]] },
  {
    name: "Activity",
    icon: "activity",
    tabs: [
      ["/activity", "Activity"],
      ["/webhooks", "Webhooks"],
    ],
  },
  { name: "Keys", icon: "key", tabs: [["/keys", "Keys"]] },
];

const VIEWS: Record<string, (id: number, query: URLSearchParams) => VNode> = {
  "/entries": () => <Entries />,
  "/entries/new": () => <NewEntry />,
  "/entries/:id": (id) => <EntryDetail id={id} />,
  "/entries/:id/edit": (id) => <EditEntry id={id} />,
  "/entries/:id/history": (id) => <History id={id} />,
  "/trash": () => <Trash />,
  "/import": () => <Import />,
  "/export": () => <Export />,
  "/agents": () => <Agents />,
  "/agents/:id": (id) => <AgentDetail id={id} />,
  "/groups": () => <Groups />,
  "/access": () => <AccessGrid />,
  "/registration": () => <RegistrationKeys />,
  "/activity": (_, query) => <Activity query={query} />,
  "/unused": () => <UnusedGrantsPage />,
  "/requests": () => <Requests />,
  "/requests/:id": (id) => <RequestDetail id={id} />,
  "/webhooks": () => <Webhooks />,
  "/keys": () => <Keys />,
};

export function viewAt(path: string): VNode | undefined {
  const [pathname = "", query] = path.split("?");
  return VIEWS[pathname.replace(/\d+/, ":id")]?.(Number(/\d+/.exec(pathname)?.[0]), new URLSearchParams(query));
}
