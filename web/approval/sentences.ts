// Says what a signed request will do, from the request itself: never from what its maker says of it.

import type { Change } from "../../src/client/changes.ts";
import type { FieldKind, Fields, NewEntry } from "../../src/protocol/wire/entries.ts";
import type { Lease } from "../../src/protocol/wire/requests.ts";
import type { Webhook } from "../../src/protocol/wire/webhooks.ts";
import { api } from "../state/session.ts";
import { isToRotate } from "../text/exposure.ts";
import { brokerInWords, KIND_NAMES, kindOf } from "../text/field-kinds.ts";
import { count, duration, quote, webUrl } from "../text/format.ts";
import type { Fact } from "../ui/layout.tsx";
import { type Body, factsOf } from "./details.ts";
import { agentName, entryName, entryNames, keyName, registrationKeyName, scopeNamer } from "./lookups.ts";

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
  "POST /api/entries": async ({ body }) => {
    const [namesake] = await api().listEntries({ name: String(body.name) });
    const clash = namesake
      ? ` Entry ${namesake.id} already has this name, so references by name may become ambiguous.`
      : "";
    return named(`Create the entry ${quote(String(body.name))}.${clash}`);
  },
  "PUT /api/entries/:id": describeUpdate,
  "PUT /api/entries/:id/scopes": async ({ id }) => `Change who reaches ${await entryName(id)}.`,
  "DELETE /api/entries/:id": async ({ id, query }) =>
    query.get("purge") === "true"
      ? `Erase ${await entryName(id)} and its history for good. This cannot be undone.`
      : `Move ${await entryName(id)} to the trash. Agents lose it at once; you can restore it for 30 days.`,
  "POST /api/entries/:id/restore": async ({ id }) => `Restore ${await entryName(id)}, for those who reached it before.`,
  "POST /api/entries/:id/reveal": async ({ id, body }) =>
    `Reveal all the values of ${await entryName(id)}${body.version ? ` at version ${body.version}` : ""}, use-only ones included.`,
  "POST /api/entries/:id/rollback": describeRollback,
  "POST /api/export": () => "Export every entry with all its values, use-only ones included.",
  "POST /api/import": describeImport,

  "POST /api/agents": ({ body }) =>
    named(`Create the ${body.admin ? "admin" : "agent"} ${quote(String(body.name))} and its token.`),
  "PUT /api/agents/:id": async ({ id }) => `Change ${await agentName(id)}.`,
  "POST /api/agents/:id/token": async ({ id }) =>
    `Give ${await agentName(id)} a new token. The old one stops working at once.`,
  "DELETE /api/agents/:id": describeDeletion,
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

  "POST /api/requests/:id/approve": describeLease,
  "DELETE /api/leases/:id": async ({ id }) => {
    const lease = await api().listed<Lease>("/api/leases", Number(id));
    return `End the lease ${lease ? `of ${await entryNames(lease.entry_ids)} to ${await agentName(lease.agent_id)}` : id} now.`;
  },
  "POST /api/webhooks": () => "Create a webhook, which will be told of what happens in this vault.",
  "DELETE /api/webhooks/:id": async ({ id }) => {
    const webhook = await api().listed<Webhook>("/api/webhooks", Number(id));
    return `Delete the webhook ${webhook ? `to ${new URL(webhook.url).origin}` : id}. It will hear of nothing more.`;
  },
  "POST /api/deliveries/:id/redeliver": ({ id }) => `Send delivery ${id} to its webhook again.`,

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

/** What becomes of the entry's fields. Those that are left out matter as much as those that are there. */
async function fieldChanges(id: string, after: Map<string, FieldKind>): Promise<Fact[]> {
  const before = await api()
    .describeEntry(Number(id))
    .catch(() => undefined);
  return (before?.field_names ?? []).flatMap((name, i): Fact[] => {
    const [was = "plain", is] = [before?.field_kinds[i], after.get(name)];
    if (!is) return [["Removes", quote(name)]];
    if (is === was) return [];
    const caveat =
      is === "l3"
        ? " The history keeps the old value outside L3, so change the secret too."
        : was === "l3"
          ? " The vault will be able to read it."
          : "";
    return [["Changes kind", `${quote(name)} goes from ${KIND_NAMES[was]} to ${KIND_NAMES[is]}.${caveat}`]];
  });
}

/** Which values are new. A URL is shown, since it says where a password gets typed. */
async function newValues(id: string, fields: Fields): Promise<Fact[]> {
  const before =
    (
      await api()
        .getEntry(Number(id))
        .catch(() => undefined)
    )?.fields ?? {};
  const changed = Object.keys(fields).filter((name) => JSON.stringify(fields[name]) !== JSON.stringify(before[name]));
  const url = changed.includes("url") && typeof fields.url === "string" ? webUrl(fields.url) : undefined;
  const facts: Fact[] = [["New values", changed.map(quote).join(", ") || "None"]];
  return url ? [...facts, ["New URL at", new URL(url).origin]] : facts;
}

async function describeUpdate({ id, body }: Subject): Promise<Wording> {
  const kinds = Object.entries((body.fields ?? {}) as Fields).map(
    ([name, value]) => [name, kindOf(name, value)] as const,
  );
  return {
    sentence: `Save changes to ${await entryName(id)}.`,
    facts: body.fields
      ? [...(await newValues(id, body.fields as Fields)), ...(await fieldChanges(id, new Map(kinds)))]
      : [],
  };
}

async function describeRollback({ id, body }: Subject): Promise<Wording> {
  const old = (
    await api()
      .listHistory(Number(id))
      .catch(() => [])
  ).find(({ version }) => version === body.to_version);
  return {
    sentence: `Bring back the name and fields of ${await entryName(id)} from version ${body.to_version}.`,
    said: ["to_version"],
    facts:
      old && (await fieldChanges(id, new Map(old.field_names.map((name, i) => [name, old.field_kinds[i] ?? "plain"])))),
  };
}

async function describeDeletion({ id }: Subject): Promise<Wording> {
  const left = (
    await api()
      .exposure(Number(id))
      .catch(() => [])
  ).filter(isToRotate).length;
  return {
    sentence: `Delete ${await agentName(id)}. Its token and any hardware keys stop working at once.`,
    facts: left > 0 ? [["To rotate", `It has seen the current values of ${count(left, "entry", "entries")}.`]] : [],
  };
}

async function describeLease({ id, body }: Subject): Promise<Wording> {
  const who = await agentName((await api().getRequest(Number(id))).agent_id);
  return {
    sentence: `Let ${who} read and use ${await entryNames(body.entry_ids as number[])} for ${duration(Number(body.ttl_seconds))}.`,
    said: ["entry_ids", "ttl_seconds"],
  };
}

const NAMES_SHOWN = 8;

async function describeImport({ body }: Subject): Promise<Wording> {
  const entries = body.entries as NewEntry[];
  const names = entries.slice(0, NAMES_SHOWN).map(({ name }) => quote(name));
  if (entries.length > NAMES_SHOWN) names.push(`and ${entries.length - NAMES_SHOWN} more`);
  const settings = entries.flatMap(({ name, broker, canary }) =>
    [broker && brokerInWords(broker), canary && "A canary."].flatMap((text): Fact[] =>
      text ? [[quote(name), text]] : [],
    ),
  );
  const scopes = [...new Set(entries.flatMap((entry) => entry.scopes?.split(",") ?? []))].filter(Boolean).join(",");
  return {
    sentence: `Import ${count(entries.length, "entry", "entries")}.`,
    said: ["entries"],
    facts: [["Entries", names.join(", ")], ...(await factsOf({ scopes }, [], "/api/import")), ...settings],
  };
}
