import { writeFileSync } from "node:fs";
import { eventsPage, routesPage } from "../docs/api.ts";
import { brokerPage } from "../docs/broker.ts";
import { commandsPage } from "../docs/commands.ts";
import { errorsPage } from "../docs/errors.ts";
import { limitsPage } from "../docs/limits.ts";

/** The pages that are generated from the code. `npm run docs` writes them, and a test checks that they are current. */
export const GENERATED_PAGES: { path: string; render: () => string }[] = [
  { path: "docs/reference/commands.md", render: commandsPage },
  { path: "docs/reference/errors.md", render: errorsPage },
  { path: "docs/reference/routes.md", render: routesPage },
  { path: "docs/reference/events.md", render: eventsPage },
  { path: "docs/reference/limits.md", render: limitsPage },
  { path: "docs/reference/broker.md", render: brokerPage },
];

export default async function docs(): Promise<void> {
  for (const { path, render } of GENERATED_PAGES) {
    writeFileSync(path, render());
    console.log(`Wrote ${path}.`);
  }
}
