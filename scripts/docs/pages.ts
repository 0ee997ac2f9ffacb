import { eventsPage, routesPage } from "./api.ts";
import { brokerPage } from "./broker.ts";
import { commandsPage } from "./commands.ts";
import { errorsPage } from "./errors.ts";
import { limitsPage } from "./limits.ts";

/** The pages that are generated from the code. `npm run docs` writes them, and a test checks that they are current. */
export const GENERATED_PAGES: { path: string; render: () => string }[] = [
  { path: "docs/reference/commands.md", render: commandsPage },
  { path: "docs/reference/errors.md", render: errorsPage },
  { path: "docs/reference/routes.md", render: routesPage },
  { path: "docs/reference/events.md", render: eventsPage },
  { path: "docs/reference/limits.md", render: limitsPage },
  { path: "docs/reference/broker.md", render: brokerPage },
];
