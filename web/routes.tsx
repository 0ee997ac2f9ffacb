// The console's pages: the areas in the sidebar with their tabs, and the view for each path.
import type { VNode } from "preact";
import type { IconName } from "./ui/icon.tsx";
import { lazy } from "./ui/load.tsx";
import { Entries } from "./views/entries/page.tsx";

// Only the list of entries is in the first load. Every other page is fetched when it is first opened.
const Activity = lazy(async () => (await import("./views/activity/log.tsx")).Activity);
const AgentDetail = lazy(async () => (await import("./views/agents/detail.tsx")).AgentDetail);
const LeaksPage = lazy(async () => (await import("./views/agents/exposure.tsx")).LeaksPage);
const UnusedSharesPage = lazy(async () => (await import("./views/agents/exposure.tsx")).UnusedSharesPage);
const Groups = lazy(async () => (await import("./views/agents/groups.tsx")).Groups);
const Agents = lazy(async () => (await import("./views/agents/list.tsx")).Agents);
const Trash = lazy(async () => (await import("./views/entries/trash.tsx")).Trash);
const Home = lazy(async () => (await import("./views/home/home.tsx")).Home);
const Keys = lazy(async () => (await import("./views/keys/list.tsx")).Keys);
const RequestDetail = lazy(async () => (await import("./views/requests/detail.tsx")).RequestDetail);
const Requests = lazy(async () => (await import("./views/requests/list.tsx")).Requests);
const Webhooks = lazy(async () => (await import("./views/activity/webhooks.tsx")).Webhooks);
const AccessGrid = lazy(async () => (await import("./views/agents/grid.tsx")).AccessGrid);
const RegistrationKeys = lazy(async () => (await import("./views/agents/registration-keys.tsx")).RegistrationKeys);
const NewEntry = lazy(async () => (await import("./views/entries/editor.tsx")).NewEntry);
const EditEntry = lazy(async () => (await import("./views/entries/editor.tsx")).EditEntry);
const History = lazy(async () => (await import("./views/entries/history.tsx")).History);
const Pair = lazy(async () => (await import("./views/agents/pair.tsx")).Pair);
const Export = lazy(async () => (await import("./views/import-export/export.tsx")).Export);
const Import = lazy(async () => (await import("./views/import-export/import.tsx")).Import);
const ReportPage = lazy(async () => (await import("./views/activity/report.tsx")).ReportPage);

export type Tab = readonly [path: string, text: string];

export interface Area {
  name: string;
  icon: IconName;
  /** The sidebar links to the first tab. */
  tabs: readonly [Tab, ...Tab[]];
}

export const AREAS: readonly Area[] = [
  { name: "Home", icon: "home", tabs: [["/home", "Home"]] },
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
      ["/pair", "Pair a machine"],
      ["/groups", "Groups"],
      ["/access", "Who reaches what"],
      ["/unused", "Unused shares"],
      ["/registration", "Registration keys"],
    ],
  },
  { name: "Requests", icon: "requests", tabs: [["/requests", "Requests"]] },
  {
    name: "Activity",
    icon: "activity",
    tabs: [
      ["/activity", "Activity"],
      ["/report", "Access report"],
      ["/leaks", "Leaks"],
      ["/webhooks", "Webhooks"],
    ],
  },
  { name: "Keys", icon: "key", tabs: [["/keys", "Keys"]] },
];

const VIEWS: Record<string, (id: number, query: URLSearchParams) => VNode> = {
  "/home": () => <Home />,
  "/entries": () => <Entries />,
  "/entries/new": () => <NewEntry />,
  "/entries/:id": (id) => <Entries openId={id} />,
  "/entries/:id/edit": (id) => <EditEntry id={id} />,
  "/entries/:id/history": (id) => <History id={id} />,
  "/trash": () => <Trash />,
  "/import": () => <Import />,
  "/export": () => <Export />,
  "/agents": () => <Agents />,
  "/agents/:id": (id) => <AgentDetail id={id} />,
  "/pair": () => <Pair />,
  "/leaks": () => <LeaksPage />,
  "/groups": () => <Groups />,
  "/access": () => <AccessGrid />,
  "/registration": () => <RegistrationKeys />,
  "/activity": (_, query) => <Activity query={query} />,
  "/report": () => <ReportPage />,
  "/unused": () => <UnusedSharesPage />,
  "/requests": () => <Requests />,
  "/requests/:id": (id) => <RequestDetail id={id} />,
  "/webhooks": () => <Webhooks />,
  "/keys": () => <Keys />,
};

/** An open entry is shown on the page of the list, which stays as it is while one entry after another is opened. */
export function pageOf(path: string): string {
  return path.replace(/^\/entries\/\d+$/, "/entries");
}

export function viewAt(path: string): VNode | undefined {
  const [pathname = "", query] = path.split("?");
  // A path holds at most one number, which is the id of the thing that it shows.
  const id = Number(/\d+/.exec(pathname)?.[0]);
  const view = VIEWS[pathname.replace(/\d+/, ":id")];
  return view?.(id, new URLSearchParams(query));
}
