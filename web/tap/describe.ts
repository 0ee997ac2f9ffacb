// Says what a signed request will do, from the request itself: never from what its maker says of it.
import type { Change } from "../../src/client/changes.ts";
import type { NewEntry } from "../../src/protocol/wire/entries.ts";
import { api } from "../state/session.ts";
import { count, quote } from "../ui/format.ts";
import type { Fact } from "../ui/layout.tsx";
import { type Body, factsOf } from "./facts.ts";
import { agentName, entryName, keyName, registrationKeyName, scopeNamer } from "./names.ts";

export interface Description {
  sentence: string;
  facts: Fact[];
  danger?: boolean;
}

interface Subject {
  /** The path's one parameter. */
  id: string;
  body: Body;
  query: URLSearchParams;
}

/** The sentence. The body's keys follow it as facts, apart from those that it has `said`. */
type Wording = string | { sentence: string; said?: string[]; facts?: Fact[] };

const named = (sentence: string): Wording => ({ sentence, said: ["name"] });

const WORDINGS: Record<string, (subject: Subject) => Wording | Promise<Wording>> = {
  "POST /api/entries": ({ body }) => named(`Create the entry ${quote(String(body.name))}.`),
  "PUT /api/entries/:id": describeUpdate,
  "PUT /api/entries/:id/scopes": async ({ id }) => `Change who reaches ${await entryName(id)}.`,
  "DELETE /api/entries/:id": async ({ id, query }) =>
    query.get("purge") === "true"
      ? `Erase ${await entryName(id)} and its history for good. This cannot be undone.`
      : `Move ${await entryName(id)} to the trash. Agents lose it at once; you can restore it for 30 days.`,
  "POST /api/entries/:id/restore": async ({ id }) => `Restore ${await entryName(id)}, for those who reached it before.`,
  "POST /api/entries/:id/reveal": async ({ id, body }) =>
    `Reveal all the values of ${await entryName(id)}${body.version ? ` at version ${body.version}` : ""}, use-only ones included.`,
  "POST /api/entries/:id/rollback": async ({ id, body }) => ({
    sentence: `Bring back the name and fields of ${await entryName(id)} from version ${body.to_version}.`,
    said: ["to_version"],
  }),
  "POST /api/import": describeImport,

  "POST /api/agents": ({ body }) =>
    named(`Create the ${body.admin ? "admin" : "agent"} ${quote(String(body.name))} and its token.`),
  "PUT /api/agents/:id": async ({ id }) => `Change ${await agentName(id)}.`,
  "POST /api/agents/:id/token": async ({ id }) =>
    `Give ${await agentName(id)} a new token. The old one stops working at once.`,
  "DELETE /api/agents/:id": async ({ id }) =>
    `Delete ${await agentName(id)}. Its token and any hardware keys stop working at once.`,
  "POST /api/scopes": ({ body }) => named(`Create the group ${quote(String(body.name))}.`),
  "PUT /api/scopes/:id": async ({ id }) => `Rename the group ${(await scopeNamer())(id)}.`,
  "DELETE /api/scopes/:id": async ({ id }) =>
    `Delete ${(await scopeNamer())(id)}, and strip it from every agent and entry.`,

  "POST /api/registration-keys": ({ body }) =>
    named(
      `Create the registration key ${quote(String(body.name))}. Whoever holds it can make ${body.reusable ? "any number of agents" : "one agent"} without a tap.`,
    ),
  "DELETE /api/registration-keys/:id": async ({ id }) =>
    `Revoke ${await registrationKeyName(id)}. The agents that it made live on.`,

  "POST /api/webauthn/invites": async ({ body }) => ({
    sentence: `Make a single-use invite. Whoever holds it can enrol a hardware key as ${body.agent_id ? await agentName(String(body.agent_id)) : "the admin that asked"} for the next hour.`,
    said: ["agent_id"],
  }),
  "PUT /api/webauthn/credentials/:id": async ({ id }) => `Change the hardware key ${await keyName(id)}.`,
  "DELETE /api/webauthn/credentials/:id": async ({ id }) =>
    `Remove the hardware key ${await keyName(id)} and end its sessions.`,
  "PUT /api/recovery": () =>
    "Set a new recovery code. Whoever holds it can take over the vault; any earlier code stops working.",
};

export async function describe({ method, path, body: given }: Change<unknown>): Promise<Description> {
  const { pathname, searchParams: query } = new URL(path, location.origin);
  const body: Body = { ...given };
  for (const [route, word] of Object.entries(WORDINGS)) {
    const match = new RegExp(`^${route.replace(":id", "([^/%]+)")}$`).exec(`${method} ${pathname}`);
    if (!match) continue;
    const wording = await word({ id: match[1] ?? "", body, query });
    const { sentence, said = [], facts = [] } = typeof wording === "string" ? { sentence: wording } : wording;
    const danger = method === "DELETE" || body.abandon_l3_key === true;
    return { sentence, facts: [...(await factsOf(body, said, pathname)), ...facts], danger };
  }
  return { sentence: `Send ${method} ${path} to the vault.`, facts: [["Body", JSON.stringify(body)]], danger: true };
}

/** `fields` replaces all fields, so what it leaves out matters as much as what it holds. */
async function describeUpdate({ id, body }: Subject): Promise<Wording> {
  const before = body.fields
    ? await api()
        .describeEntry(Number(id))
        .catch(() => undefined)
    : undefined;
  const removed = before?.field_names.filter((name) => !Object.hasOwn(body.fields as object, name)) ?? [];
  const facts: Fact[] = removed.length > 0 ? [["Removes", removed.map(quote).join(", ")]] : [];
  return { sentence: `Save changes to ${await entryName(id)}.`, facts };
}

const NAMES_SHOWN = 8;

async function describeImport({ body }: Subject): Promise<Wording> {
  const entries = body.entries as NewEntry[];
  const names = entries.slice(0, NAMES_SHOWN).map(({ name }) => quote(name));
  if (entries.length > NAMES_SHOWN) names.push(`and ${entries.length - NAMES_SHOWN} more`);
  const scopes = [...new Set(entries.flatMap((entry) => entry.scopes?.split(",") ?? []))].filter(Boolean).join(",");
  return {
    sentence: `Import ${count(entries.length, "entry", "entries")}.`,
    said: ["entries"],
    facts: [["Entries", names.join(", ")], ...(await factsOf({ scopes }, [], "/api/import"))],
  };
}
