// Renders the pages of routes and of events.
import type { Access } from "../../src/http/route.ts";
import { ROUTES } from "../../src/http/routes/table.ts";
import { EVENT_FAMILIES } from "../../src/protocol/events.ts";
import { code, page, table } from "./markdown.ts";

const LEVELS: Record<Access, string> = {
  public: "These need no token. Some need a code or a key that is part of the request.",
  token: "These need an agent's [token](../concepts.md#token), as a bearer token.",
  admin: "These need an admin's token, or a console [session](../concepts.md#session).",
  signed: "These need an admin, and a [tap](../api.md#taps) for the request.",
};

export function routesPage(): string {
  const sections = Object.entries(LEVELS).flatMap(([level, needs]) => {
    const routes = ROUTES.filter(({ access }) => access === level);
    const rows = routes.map(({ method, path, summary }) => [code(`${method} ${path}`), summary]);
    return [`## Level ${code(level)}`, needs, table(["Route", "What it does"], rows)];
  });
  const introduction = "Each route of the [HTTP API](../api.md) has one of four levels, which says who may call it.";
  return page("Routes", "src/http/routes/table.ts", introduction, ...sections);
}

export function eventsPage(): string {
  const introduction = `An event is something that a change did, and is named \`FAMILY.VERB\`. A [webhook](../api.md#webhooks) can ask for
events by name, by family as in \`entry.*\`, or all at once with \`*\`.`;
  const rows = Object.entries(EVENT_FAMILIES).map(([family, verbs]) => [code(family), code(...verbs)]);
  return page("Events", "src/protocol/events.ts", introduction, table(["Family", "Verbs"], rows));
}
